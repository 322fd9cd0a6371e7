"""The stages of a fit, which the whole network and the holdout replay both go through."""

from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Floats
from notmf.config import ModelConfig
from notmf.factorization.executor import Executor, on_threads
from notmf.readings import History
from notmf.streaming.features.journal import Journal
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.models.factors import Factors
from notmf.streaming.models.residual import ResidualModel
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.stream import Stream
from notmf.streaming.training.short_range import fit_short_range
from notmf.threads import Progress


@dataclass(frozen=True)
class FitStages:
    history: History
    segments: int
    config: ModelConfig
    blank: RunningStats  # empty but for the days of rest and the holidays

    def factors(self, progress: Progress, executor: Executor = on_threads) -> Factors:
        return Factors.fit(self._ordinary_days, self.segments, self.config, progress, executor)

    def backfilled(self, factors: Factors, progress: Progress) -> Stream:
        """A stream that has taken in the whole history, but has learned no weights yet."""
        is_paper = self.config.model == "paper"
        stream = Stream.blank(self.blank, min(self.history) - 1, is_paper=is_paper)
        stream = stream.backfilled(self.history, now=max(self.history), progress=progress)
        model = None if is_paper else ResidualModel.unfitted(stream.calibration.leads)
        predictor = replace(stream.predictor, factors=factors, residual_model=model)
        journal = Journal(stream.journal.running)
        return replace(stream, segments=self.segments, journal=journal, predictor=predictor)

    def short_range(
        self, factors: Factors, samples: int, progress: Progress, locations: Floats | None = None
    ) -> ShortRangeModel | None:
        if all(t in self.blank.holidays for t in self.history):
            return None
        w = factors.dictionary.w
        directions = w / (np.linalg.norm(w, axis=1, keepdims=True) + 1e-9)
        order = np.arange(len(w), dtype=float)[:, None]  # Feeds tend to list a road in order.
        return fit_short_range(
            self._ordinary_days,
            self.segments,
            day=self.config.day,
            rest_days=self.blank.rest_days,
            embeddings=[directions, order if locations is None else locations],
            progress=progress,
            samples=samples,
        )

    @property
    def _ordinary_days(self) -> History:
        return self.blank.holidays.hidden_in(self.history)
