"""NoTMF on the calendar of a live feed, for either model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from notmf.arrays import Bools, Floats, Ints
from notmf.factorization.alternating import MAX_SWEEPS, alternate
from notmf.factorization.placement import Placement
from notmf.factorization.rolling import Rolling
from notmf.factorization.spatial import split
from notmf.readings import History
from notmf.records import record
from notmf.streaming.dictionary import Dictionary, standardize
from notmf.streaming.recipe import Recipe
from notmf.streaming.timeline import steps_after, steps_through
from notmf.threads import Progress

# Beyond three, sweeps move the adaptive forecast by under 0.1%. Small networks can afford them.
_ADAPTIVE_SWEEPS, _FEWER_SWEEPS, _FEWER_FROM_SEGMENTS = 6, 3, 2000


@record
class Trend:
    """What the factors foresee for the network as a whole, with a row of x for each step."""

    dictionary: Dictionary
    steps: Ints
    future: Floats
    usual: Floats
    news: float


@record
class Factors:
    dictionary: Dictionary
    rolling: Rolling
    week: int

    @staticmethod
    def fit(
        history: History, segments: int, recipe: Recipe, progress: Progress, placement: Placement
    ) -> "Factors":
        hyper = recipe.hyperparameters()
        steps = steps_through(history, hyper)
        blocks = split(history, steps, segments)
        counts = np.concatenate([block.counts() for block in blocks])
        center, scale, sweeps = None, 1.0, MAX_SWEEPS
        if recipe.model == "adaptive":
            center, scale = standardize(blocks)
            sweeps = _ADAPTIVE_SWEEPS if segments < _FEWER_FROM_SEGMENTS else _FEWER_SWEEPS
            hyper = recipe.hyperparameters(noise_floor=_noise_floor(counts, len(steps)))
        solution = alternate(
            blocks,
            hyper,
            max_sweeps=sweeps,
            on_sweep=lambda done, _: progress(done / sweeps),
            placement=placement,
        )
        if recipe.model == "adaptive":  # so well conditioned that half the bits will do
            solution = replace(solution, w=solution.w.astype(np.float32))
        dictionary = Dictionary(solution.w, counts >= hyper.rank, center, scale)
        return Factors(dictionary, Rolling.of(solution, steps, hyper), recipe.week)

    def advanced(self, origin: int) -> "Factors":
        steps = steps_after(int(self.rolling.steps[-1]), origin, self.rolling.hyper)
        return replace(self, rolling=self.rolling.advanced(steps))

    def rewound(self, origin: int) -> "Factors | None":
        """As of an earlier step, if X reaches back far enough."""
        if origin not in self.rolling.steps[self.rolling.hyper.reach :]:
            return None
        return replace(self, rolling=self.rolling.rewound(origin).refreshed())

    def observing(self, readings: History) -> "Factors":
        standard = {t: self.dictionary.standardized(step) for t, step in readings.items()}
        rolling = self.rolling.observing(standard)
        if list(readings) == [rolling.steps[-1]] and not any(readings.values()):
            # As if the step had been silent all along: a refresh would shrink its x toward zero.
            return replace(self, rolling=replace(rolling, current=rolling.warm_start))
        return replace(self, rolling=rolling.refreshed())

    def trend(self, leads: Ints) -> Trend:
        steps = self.rolling.steps[-1] + leads
        future = self.rolling.future(int(leads.max()))[leads - 1]
        return Trend(self.dictionary, steps, future, self.usual(steps), self._news)

    def past(self, steps: Sequence[int]) -> tuple[Floats, Bools]:
        """The rows of x at these steps, and which of the steps X does reach."""
        rows = self.rolling.steps.searchsorted(steps)
        return self.rolling.current.x[rows], self.rolling.steps[rows] == steps

    def usual(self, steps: Sequence[int] | Ints) -> Floats:
        """The mean of x at the same time of every week."""
        return self._usual_week[np.mod(steps, self.week)]

    @cached_property
    def _news(self) -> float:
        """1 while readings arrive, halving with each day of silence: X then only echoes itself."""
        steps, runs = self.rolling.steps, self.rolling.evidence
        informed = steps[np.concatenate([run.gram[:, 0, 0] for run in runs]) > 0]
        return float(0.5 ** (7 * (steps[-1] - informed[-1]) / self.week)) if len(informed) else 0.0

    @cached_property
    def _usual_week(self) -> Floats:
        slots = self.rolling.steps % self.week
        totals = [np.bincount(slots, factor, self.week) for factor in self.rolling.current.x.T]
        means: Floats = (
            np.array(totals).T / np.bincount(slots, minlength=self.week).clip(1)[:, None]
        )
        return means


def _noise_floor(counts: Ints, steps: int) -> float:
    """About the largest singular value that unit noise would give on these readings."""
    readings = max(int(counts.sum()), 1)
    return float(np.sqrt(readings / steps) + np.sqrt(readings / max(int((counts > 0).sum()), 1)))
