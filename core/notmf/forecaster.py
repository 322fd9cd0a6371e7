"""The service's forecaster, on plain matrices."""

from dataclasses import asdict
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from notmf import archive
from notmf.arrays import Floats, Ints
from notmf.config import ModelConfig
from notmf.errors import InputError, NotFittedError
from notmf.factorization.hyperparameters import require_count
from notmf.readings import EMPTY_STEP, History, Matrix, columns
from notmf.streaming.features.holidays import Span
from notmf.streaming.stream import Stream, TemporalFactors
from notmf.streaming.training.fit import train


class Forecaster:
    """Forecasts of road speeds with intervals, by the models that the service runs.

    Speeds are a segments x steps matrix: an array with NaN for missing, or a SciPy sparse one.
    Any unit of speed will do, and results are in the same. Columns follow the local wall clock,
    and may start at any time of the week.

    >>> hours = np.arange(14 * 24)
    >>> speeds = np.outer([50, 30], np.where(hours % 24 == 1, 0.6, 1))
    >>> Forecaster().fit(speeds).forecast(3).round()
    array([[50., 30., 50.],
           [30., 18., 30.]])

    Args:
        model: `adaptive` takes NoTMF's forecast as one input among several. `paper` is NoTMF alone.
        step_minutes: The time between columns: 5, 10, 15, 20, 30 or 60.
        rank: R, the number of factors. None leaves this and the next four to the model.
        order: d, the number of lags in the autoregression.
        season: m, in steps: the lag at which the temporal factors are differenced.
        gamma: The weight of the autoregression in the objective.
        rho: The ridge on both factor matrices.
    """

    def __init__(
        self,
        *,
        model: Literal["adaptive", "paper"] = "adaptive",
        step_minutes: int = 60,
        rank: int | None = None,
        order: int | None = None,
        season: int | None = None,
        gamma: float | None = None,
        rho: float | None = None,
    ) -> None:
        if model not in ("adaptive", "paper"):
            raise InputError(f"model must be 'adaptive' or 'paper', not {model!r}")
        if step_minutes not in (5, 10, 15, 20, 30, 60):
            raise InputError(f"step_minutes must be 5, 10, 15, 20, 30 or 60, not {step_minutes!r}")
        self._config = ModelConfig(
            model=model,
            steps_per_hour=60 // int(step_minutes),
            rank=rank,
            order=order,
            season=season,
            gamma=gamma,
            rho=rho,
        )
        self._config.hyperparameters()  # refuses bad values now, not at the fit
        self._stream: Stream | None = None

    def fit(self, speeds: Matrix, *, holidays: ArrayLike | None = None) -> Self:
        """Fit on `speeds`, segments x steps, of two days or more; `paper` needs 13.

        Call it again every day for the first two weeks, and then every week or so.

        `holidays` has an entry for each column, and goes on past the last one as far as you will
        update and forecast. It is true on holidays, or a number above 0 that a holiday shares with
        its other years. `paper` ignores it.
        """
        segments, steps, history = _history(speeds, first=0)
        held, needed = (
            self._config.history_length(np.array(list(history))),
            self._config.needed_steps,
        )
        if held < needed:
            raise InputError(
                f"a fit needs readings over {needed} steps (columns), but got {held}: "
                "give more history or a shorter season"
            )
        self._stream = train(
            history,
            self._config,
            origin=steps - 1,
            segments=segments,
            holidays=_spans(holidays, steps),
        )
        return self

    def update(self, speeds: Matrix) -> Self:
        """Append `speeds`: segments x new steps, or one step as a vector. Rows are as in `fit`."""
        stream = self._fitted
        segments, steps, history = _history(speeds, first=stream.origin + 1)
        if segments != stream.segments:
            raise InputError(f"expected {stream.segments} rows, one a segment, but got {segments}")
        self._stream = stream.update(history, {}, origin=stream.origin + steps)
        return self

    def forecast(self, horizon: int = 1) -> Floats:
        """The speeds of the next `horizon` steps, as segments x horizon."""
        stream = self._fitted
        return stream.forecast(_leads(horizon), np.arange(stream.segments)).speeds.astype(float)

    def interval(self, horizon: int = 1, *, level: float = 90) -> tuple[Floats, Floats]:
        """Lower and upper bounds, each segments x `horizon`, for `level` percent of the readings.

        >>> speeds = np.random.default_rng(0).normal(50, 3, (20, 14 * 24))
        >>> lower, upper = Forecaster().fit(speeds).interval(6, level=90)
        >>> lower.shape, round((upper - lower).mean())
        ((20, 6), 10)
        """
        if not 0 < level < 100:
            raise InputError(f"level is a percentage between 0 and 100, not {level!r}")
        stream = self._fitted
        bounds = stream.forecast(_leads(horizon), np.arange(stream.segments), level=level).bounds
        return bounds[0].astype(float), bounds[1].astype(float)

    def estimate(self, speeds: Matrix) -> Floats:
        """The model's value for every entry of `speeds`, missing or not, in the same shape.

        `speeds` is segments x steps: the newest columns that `fit` and `update` were given.
        """
        stream = self._fitted
        segments, steps, history = _history(speeds, first=0)
        if segments != stream.segments or not 0 < steps <= stream.origin + 1:
            raise InputError(
                f"expected {stream.segments} rows and 1 to {stream.origin + 1} columns, "
                f"but got {segments} and {steps}"
            )
        rows = np.arange(segments)
        readings = np.column_stack([history.get(t, EMPTY_STEP).at(rows) for t in range(steps)])
        newest = range(stream.origin + 1 - steps, stream.origin + 1)
        return stream.estimate(newest, rows, readings).astype(float)

    @property
    def temporal_factors(self) -> Floats:
        """X, as rank x steps, ending with the newest step."""
        return self._factors.x.copy()

    @property
    def coefficients(self) -> Floats:
        """A, as rank x (order * rank), lag 1 first."""
        return self._factors.a.copy()

    def save(self, file: archive.File) -> None:
        """Write the fitted forecaster to `file`, a path or a binary file, as `.npz`."""
        archive.save(file, "Forecaster", (tuple(asdict(self._config).items()), self._fitted))

    @classmethod
    def load(cls, file: archive.File) -> Self:
        """Read the `file` that `save` wrote. The forecaster carries on exactly where it was."""
        forecaster = cls()
        config, forecaster._stream = archive.load(file, "Forecaster")
        forecaster._config = ModelConfig(**dict(config))
        return forecaster

    @property
    def _fitted(self) -> Stream:
        if self._stream is None:
            raise NotFittedError("call fit() or load() first")
        return self._stream

    @property
    def _factors(self) -> TemporalFactors:
        factors = self._fitted.temporal_factors()
        assert factors is not None  # only the service runs a stream that was never trained
        return factors


def _history(speeds: Matrix, *, first: int) -> tuple[int, int, History]:
    segments, steps = columns(speeds)
    for t, step in enumerate(steps):
        if (negative := step.speeds < 0).any():
            row = step.segments[negative.argmax()]
            raise InputError(f"row {row}, column {t} is negative: mark missing readings with NaN")
    return segments, len(steps), {t: step for t, step in enumerate(steps, first) if len(step)}


def _spans(holidays: ArrayLike | None, steps: int) -> tuple[Span, ...]:
    if holidays is None:
        return ()
    labels = np.asarray(holidays)
    if labels.ndim != 1 or labels.dtype.kind not in "biu" or len(labels) < steps:
        raise InputError(
            f"holidays must be a vector of at least {steps} booleans or whole numbers, one for "
            f"each column and for those to come, but it is {labels.dtype} of shape {labels.shape}"
        )
    edges = np.flatnonzero(np.diff(labels.astype(int), prepend=0, append=0)).tolist()
    runs = [(first, stop) for first, stop in pairwise(edges) if labels[first]]
    return tuple((a, b, a if labels.dtype == bool else int(labels[a])) for a, b in runs)


def _leads(horizon: int) -> Ints:
    require_count("horizon", horizon, 1)
    return np.arange(1, horizon + 1)
