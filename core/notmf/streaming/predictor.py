"""The three methods: `profile` has only the memory, `paper` adds factors, `adaptive` corrects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import History
from notmf.records import record
from notmf.streaming.clues import Clues, gather_clues
from notmf.streaming.correction import Correction
from notmf.streaming.factors import Factors
from notmf.streaming.gaps import fill_gaps
from notmf.streaming.recall import LEAST_SPEED, Recall

_CREDIBLE = 0.2, 2.5  # beyond these multiples of the profile, the paper's factors have run away


@record
class Predictor:
    """Speeds come as steps x segments."""

    factors: Factors | None = None
    correction: Correction | None = None

    @property
    def method(self) -> str:
        return "profile" if not self.factors else "adaptive" if self.correction else "paper"

    def forecast(self, recall: Recall, leads: Ints) -> tuple[Floats, Clues | None]:
        if self.factors and self.correction:
            clues = gather_clues(recall, self.factors, leads)
            return self.correction.forecast(clues, leads).clip(LEAST_SPEED), clues
        speeds = recall.profile((recall.now + leads).tolist())
        if self.factors:
            # Left alone, the factors would replay their last week for ever.
            trust = min(2 * self.factors.news, 1.0)
            paper = _paper(self.factors, self.factors.future(leads), recall, speeds)
            speeds = trust * paper + (1 - trust) * speeds
        return speeds.clip(LEAST_SPEED), None

    def estimate(self, recall: Recall, steps: Sequence[int], readings: Floats) -> Floats:
        if self.factors and self.correction:
            return fill_gaps(recall, self.factors, steps, readings).clip(LEAST_SPEED)
        speeds = recall.profile(steps)
        if self.factors:
            x, reached = self.factors.past(steps)
            speeds = np.where(reached[:, None], _paper(self.factors, x, recall, speeds), speeds)
        return speeds.clip(LEAST_SPEED)

    def observing(self, readings: History) -> "Predictor":
        """Algorithm 3. A step past the origin moves it, and silence there leaves X to the VAR."""
        if not (factors := self.factors):
            return self
        if (origin := max(readings)) > factors.rolling.steps[-1]:
            factors = factors.advanced(origin)
            if not any(readings.values()):
                return replace(self, factors=factors)
        return replace(self, factors=factors.observing(readings))

    def learning(self, lead: int, lesson: Floats, truth: Floats) -> "Predictor":
        correction = self.correction and self.correction.learning(lead, lesson, truth)
        return replace(self, correction=correction)

    def rewound(self, origin: int) -> "Predictor":
        factors = self.factors and self.factors.rewound(origin)
        return replace(self, factors=factors) if factors else Predictor()


def _paper(factors: Factors, x: Floats, recall: Recall, profile: Floats) -> Floats:
    speeds = factors.speeds(x, recall.segments, profile)
    credible = (speeds > _CREDIBLE[0] * profile) & (speeds < _CREDIBLE[1] * profile)
    return np.where(credible, speeds, profile)
