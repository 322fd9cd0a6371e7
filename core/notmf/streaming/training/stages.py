"""The stages of a fit, which the whole network and the holdout replay both go through."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from notmf.arrays import Floats
from notmf.blocks import Block, Blocks
from notmf.config import ModelConfig
from notmf.readings import EMPTY_STEP, History
from notmf.streaming.features.journal import StepUpdate
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.features.short_range import WINDOW
from notmf.streaming.models.factors import Factors
from notmf.streaming.models.residual import ResidualModel
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.stream import Stream
from notmf.streaming.training.short_range import fit_short_range


@dataclass(frozen=True)
class FitStages:
    history: History
    blocks: Blocks[Block]  # of that history
    config: ModelConfig
    blank: RunningStats  # empty but for the days of rest and the holidays
    places: Floats  # a row for each segment

    def factors(self) -> Factors:
        return Factors.fit(self.blocks, self.history, self.blank.holidays, self.config)

    def stream(self, factors: Factors) -> Stream:
        """A stream that has taken in the whole history, but has learned no weights yet."""
        *closed, newest = sorted(self.history)
        sums = self.blocks.map(partial(_sums, self.blank, newest))
        running = RunningStats.joined(sums, np.diff(self.blocks.edges).tolist())
        if last := next(filter(None, map(self.history.get, closed[::-1])), None):
            running = replace(running, typical_speed=float(last.speeds.mean()))
        stream = Stream.blank(running, newest, is_paper=(is_paper := self.config.model == "paper"))
        model = None if is_paper else ResidualModel.unfitted(stream.calibration.leads)
        predictor = replace(stream.predictor, factors=factors, residual_model=model)
        stream = replace(stream, segments=len(self.places), predictor=predictor)
        recent = [self.history.get(t, EMPTY_STEP) for t in range(newest - WINDOW, newest + 1)]
        return stream.with_recent(recent)

    def short_range(self, factors: Factors) -> Callable[[], ShortRangeModel] | None:
        """Neighbours are sought among segments that are alike in W, or close in `places`."""
        if all(t in self.blank.holidays for t in self.history):
            return None
        w = factors.dictionary.w
        directions = w / (np.linalg.norm(w, axis=1, keepdims=True) + 1e-9)
        return fit_short_range(
            self.history,
            self.blocks,
            holidays=self.blank.holidays,
            day=self.config.day,
            rest_days=self.blank.rest_days,
            embeddings=[directions, self.places],
        )


def _sums(running: RunningStats, newest: int, block: Block) -> RunningStats:
    for t in sorted(block.history):
        if t < newest and (step := block.history[t]):
            running = StepUpdate(t, step, newest).applied_to(running)
    return running
