"""NoTMF, kept up to date with a live feed. The paper's model and the adaptive one both use it.

NoTMF writes speeds as a product of W, with a row for each segment, and X, with one for each step.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from notmf.arrays import Bools, Floats, Ints, Picker, at_least_two
from notmf.blocks import Block, Blocks
from notmf.config import ModelConfig
from notmf.factorization.alternating import MAX_SWEEPS, alternate
from notmf.factorization.hyperparameters import Hyperparameters
from notmf.factorization.rolling import Rolling
from notmf.factorization.spatial import Readings, as_matrices, means
from notmf.readings import History, Step
from notmf.streaming.features.residual import FactorEffects

_ADAPTIVE_SWEEPS = 6  # More would move the forecast by under 0.1%.
_OUTLIER_CAP = 8.0  # standard deviations
_CREDIBLE = 0.2, 2.5  # Outside these multiples of the profile, NoTMF is taken to have diverged.
_SHORTEST_PERIOD = 168


@dataclass(frozen=True, eq=False)
class Dictionary:
    """speed = center + scale * w'x. The paper's model has no centers and a scale of 1."""

    w: Floats
    determined: Bools  # the segments that the fit saw at least `rank` times
    center: Floats | None
    scale: float

    def standardized(self, step: Step) -> Step:
        if self.center is None:
            return step
        standard = (step.speeds - Picker(step.segments)(self.center)) / self.scale
        return Step(step.segments, standard.clip(-_OUTLIER_CAP, _OUTLIER_CAP))


class Loadings:
    """The dictionary's entries for some segments. Rows of x give steps x segments."""

    def __init__(self, dictionary: Dictionary, pick: Picker) -> None:
        self.determined = pick(dictionary.determined).astype(np.float32)
        self.center = 0 if dictionary.center is None else pick(dictionary.center)
        self._w = (
            dictionary.w.take(pick.segments, axis=0, mode="clip").astype(np.float32, copy=False).T
        )
        self._scale = dictionary.scale * self.determined

    def effect(self, x: Floats) -> Floats:
        """scale * W'x, and 0 for segments that W does not determine."""
        effect: Floats = (at_least_two(x).astype(np.float32) @ self._w)[: len(x)]
        effect *= self._scale
        return effect

    def credible_speeds(self, x: Floats, profile: Floats) -> Floats:
        speeds = self.center + self.effect(x)
        credible = (speeds > _CREDIBLE[0] * profile) & (speeds < _CREDIBLE[1] * profile)
        return np.where(credible & (self.determined > 0), speeds, profile)


@dataclass(frozen=True, eq=False)
class FactorForecast:
    """A row of x for each step ahead, beside its mean at that time of the week."""

    dictionary: Dictionary
    steps: Ints
    future: Floats
    seasonal: Floats
    recency: float

    def effects(self, pick: Picker) -> FactorEffects:
        loadings = Loadings(self.dictionary, pick)
        x = np.vstack([self.seasonal, self.recency * (self.future - self.seasonal)])
        return FactorEffects(loadings.determined, loadings.center, *np.split(loadings.effect(x), 2))


@dataclass(frozen=True, eq=False)
class Factors:
    dictionary: Dictionary
    rolling: Rolling
    week: int
    is_daily: bool = False  # If fitted on under a week, its mean day serves for every day.

    @staticmethod
    def fit(
        blocks: Blocks[Block], held: Iterable[int], holidays: Container[int], config: ModelConfig
    ) -> "Factors":
        """`held` are the steps that have readings. Those of `holidays` are left out."""
        hyper = config.hyperparameters()
        matrices = as_matrices(blocks, steps := _steps_through(held, hyper), holidays)
        counts, centers, squares = map(np.hstack, zip(*matrices.map(_moments), strict=True))
        center, scale, sweeps = None, 1.0, MAX_SWEEPS
        if config.model == "adaptive":
            center = centers.astype(np.float32)
            deviation = np.sqrt(squares.sum() / max(counts.sum(), 1))
            scale = max(float(deviation), 1e-3 * float(center.max())) or 1.0
            matrices, sweeps = matrices.through(partial(_standardized, scale)), _ADAPTIVE_SWEEPS
            hyper = config.hyperparameters(noise_floor=_noise_floor(counts, len(steps)))
        solution = alternate(matrices, len(steps), hyper, max_sweeps=sweeps)
        if config.model == "adaptive":  # Its W is well conditioned, so single precision is enough.
            solution = replace(solution, w=solution.w.astype(np.float32))
        dictionary = Dictionary(solution.w, counts >= hyper.rank, center, scale)
        return Factors(
            dictionary, Rolling.of(solution, steps, hyper), config.week, len(steps) < config.week
        )

    def observing(self, readings: History) -> "Factors":
        """Update X from readings, by the paper's Algorithm 3.

        A step past the origin becomes the new origin. If the new steps have no readings, their x is
        what the autoregression predicts.
        """
        rolling = self.rolling
        if (origin := max(readings)) > (newest := int(rolling.steps[-1])):
            rolling = rolling.advanced(_steps_after(newest, origin, rolling.hyper))
            if not any(readings.values()):
                return replace(self, rolling=rolling)
        standard = {t: self.dictionary.standardized(step) for t, step in readings.items()}
        rolling = rolling.observing(standard)
        if list(readings) == [rolling.steps[-1]] and not any(readings.values()):
            # The newest step is now empty. Restore its predicted x, which a refresh would shrink.
            return replace(self, rolling=replace(rolling, current=rolling.warm_start))
        return replace(self, rolling=rolling.refreshed())

    def rewound(self, origin: int) -> "Factors | None":
        """The factors as of an earlier step, or None if X does not reach back far enough."""
        if origin not in self.rolling.steps[self.rolling.hyper.reach :]:
            return None
        return replace(self, rolling=self.rolling.rewound(origin).refreshed())

    def forecast(self, steps: Ints) -> FactorForecast:
        leads = steps - self.rolling.steps[-1]
        future = self.rolling.future(int(leads.max()))[leads - 1]
        return FactorForecast(self.dictionary, steps, future, self.seasonal(steps), self._recency)

    def past(self, steps: Sequence[int]) -> tuple[Floats, Bools]:
        """The rows of x at these steps, and which of the steps X does reach."""
        rows = self.rolling.steps.searchsorted(steps)
        return self.rolling.current.x[rows], self.rolling.steps[rows] == steps

    def seasonal(self, steps: Sequence[int] | Ints) -> Floats:
        """The mean of x at the same time of every week."""
        period = self.week // 7 if self.is_daily else self.week
        wanted, places = np.unique(np.mod(steps, period), return_inverse=True)
        numbered = np.full(period, -1)
        numbered[wanted] = np.arange(len(wanted))
        rows = np.flatnonzero((groups := numbered[self.rolling.steps % period]) >= 0)
        totals = np.zeros((len(wanted), self.rolling.hyper.rank))
        np.add.at(totals, groups[rows], self.rolling.current.x[rows])
        means: Floats = totals / np.bincount(groups[rows], minlength=len(wanted)).clip(1)[:, None]
        return means[places]

    @cached_property
    def _recency(self) -> float:
        """1 while readings arrive. It halves with each silent day, when X is only extrapolated."""
        steps, runs = self.rolling.steps, self.rolling.sufficient_stats
        informed = steps[np.concatenate([run.gram[:, 0, 0] for run in runs]) > 0]
        return float(0.5 ** (7 * (steps[-1] - informed[-1]) / self.week)) if len(informed) else 0.0


def _steps_after(previous: int, step: int, hyper: Hyperparameters) -> Ints:
    """The columns of X that lead from `previous` up to and including `step`.

    A long silence is shortened by whole seasons, so the columns stay in phase, and an outage of
    months or one mistyped year costs no more than a fortnight would.
    """
    season = max(hyper.season, 1)
    period = season * -(-_SHORTEST_PERIOD // season)
    gap = step - previous
    return np.arange(step - min(gap, period + gap % period), step) + 1


def _steps_through(held: Iterable[int], hyper: Hyperparameters) -> Ints:
    """The newest `window` columns that lead through the steps that hold data."""
    ordered = sorted(held)
    runs = [_steps_after(previous, step, hyper) for previous, step in pairwise(ordered)]
    return np.concatenate([np.array(ordered[:1]), *runs])[-(hyper.window or 0) :]


def _deviations(y: Readings) -> Floats:
    """Each reading less its segment's mean."""
    return np.asarray(y.data - means(y).astype(y.dtype).repeat(np.diff(y.indptr)))


def _moments(y: Readings) -> tuple[Ints, Floats, float]:
    """Each segment's count and mean, and the sum of all squared deviations."""
    return np.diff(y.indptr), means(y), float(np.square(_deviations(y), dtype=np.float64).sum())


def _standardized(scale: float, y: Readings) -> Readings:
    values = (_deviations(y) / scale).clip(-_OUTLIER_CAP, _OUTLIER_CAP)
    return Readings((values, y.indices, y.indptr), y.shape)


def _noise_floor(counts: Ints, steps: int) -> float:
    """About the largest singular value that unit noise would give on these readings."""
    readings = max(int(counts.sum()), 1)
    return float(np.sqrt(readings / steps) + np.sqrt(readings / max(int((counts > 0).sum()), 1)))
