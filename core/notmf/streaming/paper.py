"""The paper's model as a forecaster of a live feed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from notmf.arrays import Bools, Floats, Ints, gather
from notmf.factorization.alternating import MAX_SWEEPS, alternate
from notmf.factorization.rolling import Rolling
from notmf.factorization.spatial import split
from notmf.readings import History
from notmf.records import record
from notmf.streaming.recipe import Recipe
from notmf.streaming.timeline import steps_after, steps_through

Progress = Callable[[float], object]
"""Called now and then with the share of a fit that is done."""

# Beyond these multiples of the usual speed the factors are extrapolating, not forecasting.
_CREDIBLE = 0.2, 2.5


@record
class Paper:
    rolling: Rolling
    determined: Bools  # the segments that the fit saw at least `rank` times

    @staticmethod
    def fit(history: History, segments: int, recipe: Recipe, progress: Progress) -> "Paper":
        hyper = recipe.hyperparameters()
        steps = steps_through(history, hyper)
        blocks = split(history, steps, segments)
        solution = alternate(blocks, hyper, on_sweep=lambda done, _: progress(done / MAX_SWEEPS))
        counts = [np.bincount(b.speeds.indices, minlength=b.speeds.shape[1]) for b in blocks]
        return Paper(Rolling.of(solution, steps, hyper), np.concatenate(counts) >= hyper.rank)

    def advanced(self, origin: int) -> "Paper":
        steps = steps_after(int(self.rolling.steps[-1]), origin, self.rolling.hyper)
        return replace(self, rolling=self.rolling.advanced(steps))

    def rewound(self, origin: int) -> "Paper | None":
        """The model as of an earlier step, if X reaches back far enough."""
        if origin not in self.rolling.steps[self.rolling.hyper.reach :]:
            return None
        return replace(self, rolling=self.rolling.rewound(origin))

    def observing(self, readings: History) -> "Paper":
        return replace(self, rolling=self.rolling.observing(readings).refreshed())

    def forecast(self, segments: Ints, usual: Floats) -> Floats:
        return self._speeds(self.rolling.future(len(usual)), segments, usual)

    def estimate(self, steps: Sequence[int], segments: Ints, usual: Floats) -> Floats:
        rows = self.rolling.steps.searchsorted(steps)
        speeds = self._speeds(self.rolling.current.x[rows], segments, usual)
        return np.where((self.rolling.steps[rows] == steps)[:, None], speeds, usual)

    def _speeds(self, x: Floats, segments: Ints, usual: Floats) -> Floats:
        """W'x as steps x segments, or the usual speed where that cannot be trusted."""
        speeds = x @ self.rolling.w.take(segments, axis=0, mode="clip").T
        credible = (speeds > _CREDIBLE[0] * usual) & (speeds < _CREDIBLE[1] * usual)
        return np.where(credible & gather(self.determined, segments), speeds, usual)
