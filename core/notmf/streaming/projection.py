"""A forecast as far as it concerns the whole network. The memory of some segments completes it."""

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.records import record
from notmf.streaming.clues import Clues, Witness
from notmf.streaming.correction import corrected
from notmf.streaming.factors import Trend
from notmf.streaming.recall import LEAST_SPEED, Recall

_CELLS_OF_CLUES = 25_000  # segments x leads at a time, which keeps the signals in cache


@record
class Projection:
    """`profile` has only the steps, `paper` adds the trend, and `adaptive` weights for clues."""

    steps: Ints
    trend: Trend | None = None
    weights: Floats | None = None  # (steps, gates, signals)

    def speeds(self, recall: Recall) -> Floats:
        """Steps x segments."""
        if self.trend and self.weights is not None:
            witness = Witness(recall, self.trend)
            count = max(_CELLS_OF_CLUES // len(recall.segments), 1)
            passes = (slice(first, first + count) for first in range(0, len(self.steps), count))
            return np.vstack([corrected(witness.clues(p), self.weights[p]) for p in passes])
        speeds = recall.profile(self.steps.tolist())
        if trend := self.trend:
            # Left alone, the factors would replay their last week for ever.
            trust = min(2 * trend.news, 1.0)
            paper = trend.dictionary.among(recall.pick).credible_speeds(trend.future, speeds)
            speeds = trust * paper + (1 - trust) * speeds
        return speeds.clip(LEAST_SPEED)

    def speeds_with_clues(self, recall: Recall) -> tuple[Floats, Clues | None]:
        """The same speeds, and what a correction made them from."""
        if self.trend and self.weights is not None:
            clues = Witness(recall, self.trend).clues()
            return corrected(clues, self.weights), clues
        return self.speeds(recall), None
