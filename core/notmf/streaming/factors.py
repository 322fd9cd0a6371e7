"""NoTMF on the calendar of a live feed, for either model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from notmf.arrays import Bools, Floats, Ints, gather
from notmf.factorization.alternating import MAX_SWEEPS, alternate
from notmf.factorization.placement import Placement
from notmf.factorization.rolling import Rolling
from notmf.factorization.spatial import Block, split
from notmf.readings import History, Step
from notmf.records import record
from notmf.streaming.recipe import Recipe
from notmf.streaming.timeline import steps_after, steps_through

Progress = Callable[[float], object]
"""Called now and then with the share of a fit that is done."""

_ADAPTIVE_SWEEPS = 6
_WILDEST = 8.0  # standard deviations


@record
class Factors:
    """speed = center + scale * w'x. The paper's model has no centers and a scale of 1."""

    rolling: Rolling
    determined: Bools  # the segments that the fit saw at least `rank` times
    center: Floats | None
    scale: float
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
            (center, scale), sweeps = _standardize(blocks), _ADAPTIVE_SWEEPS
            hyper = recipe.hyperparameters(noise_floor=_noise_floor(counts, len(steps)))
        solution = alternate(
            blocks,
            hyper,
            max_sweeps=sweeps,
            on_sweep=lambda done, _: progress(done / sweeps),
            placement=placement,
        )
        rolling = Rolling.of(solution, steps, hyper)
        return Factors(rolling, counts >= hyper.rank, center, scale, recipe.week)

    def advanced(self, origin: int) -> "Factors":
        steps = steps_after(int(self.rolling.steps[-1]), origin, self.rolling.hyper)
        return replace(self, rolling=self.rolling.advanced(steps))

    def rewound(self, origin: int) -> "Factors | None":
        """As of an earlier step, if X reaches back far enough."""
        if origin not in self.rolling.steps[self.rolling.hyper.reach :]:
            return None
        return replace(self, rolling=self.rolling.rewound(origin).refreshed())

    def observing(self, readings: History) -> "Factors":
        standard = {t: self._standardized(step) for t, step in readings.items()}
        rolling = self.rolling.observing(standard)
        if list(readings) == [rolling.steps[-1]] and not any(readings.values()):
            # As if the step had been silent all along: a refresh would shrink its x toward zero.
            return replace(self, rolling=replace(rolling, current=rolling.warm_start))
        return replace(self, rolling=rolling.refreshed())

    def future(self, leads: Ints) -> Floats:
        """The rows of x at these distances from the origin."""
        return self.rolling.future(int(leads.max()))[leads - 1]

    def past(self, steps: Sequence[int]) -> tuple[Floats, Bools]:
        """The rows of x at these steps, and which of the steps X does reach."""
        rows = self.rolling.steps.searchsorted(steps)
        return self.rolling.current.x[rows], self.rolling.steps[rows] == steps

    def usual(self, steps: Sequence[int] | Ints) -> Floats:
        """The mean of x at the same time of every week."""
        return self._usual_week[np.mod(steps, self.week)]

    def effect(self, x: Floats, segments: Ints) -> Floats:
        """scale * W'x as steps x segments, and 0 for segments that W does not determine."""
        w = self.rolling.w.take(segments, axis=0, mode="clip")
        effect = ((self.scale * x) @ w.T).astype(np.float32)
        effect *= gather(self.determined, segments)
        return effect

    def speeds(self, x: Floats, segments: Ints, otherwise: Floats) -> Floats:
        center = 0 if self.center is None else gather(self.center, segments)
        return np.where(
            gather(self.determined, segments), center + self.effect(x, segments), otherwise
        )

    @cached_property
    def news(self) -> float:
        """1 while readings arrive, halving with each day of silence: X then only echoes itself."""
        rolling = self.rolling
        if rolling.newest.gram.any():
            return 1.0
        informed = rolling.steps[:-1][rolling.earlier.gram[:, 0, 0] > 0]
        return (
            float(0.5 ** (7 * (rolling.steps[-1] - informed[-1]) / self.week))
            if len(informed)
            else 0.0
        )

    @cached_property
    def _usual_week(self) -> Floats:
        slots = self.rolling.steps % self.week
        totals = [np.bincount(slots, factor, self.week) for factor in self.rolling.current.x.T]
        means: Floats = (
            np.array(totals).T / np.bincount(slots, minlength=self.week).clip(1)[:, None]
        )
        return means

    def _standardized(self, step: Step) -> Step:
        if self.center is None:
            return step
        standard = (step.speeds - gather(self.center, step.segments)) / self.scale
        return Step(step.segments, standard.clip(-_WILDEST, _WILDEST))


def _standardize(blocks: Sequence[Block]) -> tuple[Floats, float]:
    """In place, take off each segment's mean and divide by one scale for all. Returns both."""
    centers = []
    for block in blocks:
        y = block.speeds
        centers.append(np.bincount(y.indices, y.data, y.shape[1]) / block.counts().clip(1))
        y.data -= centers[-1].astype(y.dtype)[y.indices]
    center = np.concatenate(centers).astype(np.float32)
    variance = sum(block.energy() for block in blocks) / max(sum(b.speeds.nnz for b in blocks), 1)
    scale = max(float(np.sqrt(variance)), 1e-3 * float(center.max())) or 1.0
    for block in blocks:
        np.clip(block.speeds.data / scale, -_WILDEST, _WILDEST, out=block.speeds.data)
    return center, scale


def _noise_floor(counts: Ints, steps: int) -> float:
    """About the largest singular value that unit noise would give on these readings."""
    readings = max(int(counts.sum()), 1)
    return float(np.sqrt(readings / steps) + np.sqrt(readings / max(int((counts > 0).sum()), 1)))
