"""Forecasts of the steps after the origin, and the table in which speeds are given out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.backend import Floats, Ints
from notmf_service.errors import InvalidInputError, NotFoundError
from notmf_service.forecasts.cache import ForecastKey, Prefetch, cached_forecast, presented
from notmf_service.state.network import State
from notmf_service.steps.grid import Grid
from notmf_service.units import Unit, conversion

_STAND_INS, _MOST_INFERRED = 5, 500

_Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class SpeedMatrices:
    """Matrices with a row for each segment and a column for each timestamp."""

    unit: Unit
    timestamps: Sequence[datetime]
    segment_ids: Sequence[str]
    columns: _Columns
    level: float | None = None
    kinds: Sequence[str] | None = None


def forecast(
    name: str,
    state: State,
    *,
    horizon: int,
    segments: Sequence[str] | None,
    unit: Unit | None,
    level: float | None,
    admit: Callable[[int], None],
    prefetch: Prefetch,
) -> SpeedMatrices:
    """`admit` is called with the number of cells before any is computed, and raises to refuse."""
    settings = state.meta.settings
    if horizon > (week := 168 * settings.steps_per_hour):
        raise InvalidInputError(f"`horizon` is {horizon}; the most is a week, {week} steps")
    stream, origin = state.serving(name)
    ids, numbers, stand_ins = with_stand_ins(state, segments)
    admit(len(numbers) * horizon)
    timestamps, leads = _ahead(state.meta.grid, origin, stream.origin, horizon)
    unit = unit or settings.unit
    key = ForecastKey(leads, level, conversion(settings.unit, unit), len(state.segments))
    matrices = cached_forecast(stream, key, None if segments is None else numbers, prefetch)
    columns = as_columns(len(ids), matrices, stand_ins)
    columns = with_flags(state, ids, numbers, timestamps, columns, key.factor)
    return SpeedMatrices(unit, timestamps, ids, columns, level)


def as_columns(count: int, matrices: Floats, stand_ins: Mapping[int, slice]) -> _Columns:
    """Name the speed and bound matrices of `count` segments, and mark those that are inferred."""
    columns = dict(zip(("speeds", "lower", "upper"), matrices, strict=False))
    return _inferred(columns, count, stand_ins) if stand_ins else columns


def with_stand_ins(
    state: State, segments: Sequence[str] | None
) -> tuple[Sequence[str], Ints, dict[int, slice]]:
    """Return the ids, the segment numbers to forecast, and where to find each row's stand-ins.

    Stand-ins are nearby segments forecast for one that never reported. Their numbers come last.
    """
    try:
        return *state.segments.select(segments), {}
    except NotFoundError:
        ids, known = segments or [], state.segments.numbers
    state.require_known(ids)
    rows = [row for row, i in enumerate(ids) if i not in known]
    if len(rows) > _MOST_INFERRED:
        raise InvalidInputError(
            f"{len(rows):,} of the segments have never reported: name {_MOST_INFERRED:,} at most"
        )
    numbers, places = [known.get(i, 0) for i in ids], {}
    spread = np.unique(np.linspace(0, len(known) - 1, 4 * _STAND_INS).astype(int)).tolist()
    for row, nearest in zip(rows, state.details.nearest([ids[row] for row in rows]), strict=True):
        near = [known[i] for i in nearest if i in known][:_STAND_INS]
        first = len(numbers)
        numbers += near or spread
        places[row] = slice(first, len(numbers))
    return ids, np.array(numbers), places


def _inferred(columns: _Columns, count: int, stand_ins: Mapping[int, slice]) -> _Columns:
    """Give each segment that never reported its stand-ins' median speed and widest bounds."""
    own = {name: matrix[:count].copy() for name, matrix in columns.items()}
    own["inferred"] = np.zeros(own["speeds"].shape, np.bool_)
    for row, places in stand_ins.items():
        own["inferred"][row] = True
        for name, matrix in columns.items():
            share = {"speeds": 0.5, "lower": 0, "upper": 1}[name]
            own[name][row] = np.quantile(matrix[places], share, axis=0).round(2)
    return own


def with_flags(
    state: State,
    ids: Sequence[str],
    numbers: Ints,
    timestamps: Sequence[datetime],
    columns: _Columns,
    factor: float,
) -> _Columns:
    """Add the masks of closed, set-aside and doubtful cells. `factor` converts into their unit."""
    if (closed := state.closures.marks(ids, timestamps, state.meta.grid.length)) is not None:
        columns = columns | {"closed": closed}
    if not (state.stream and len(state.verdicts)):
        return columns
    steps, numbers = np.array([state.meta.grid.step_of(t) for t in timestamps]), numbers[: len(ids)]
    if "inferred" in columns:
        numbers = np.where(columns["inferred"][:, 0], -1, numbers)
    columns = columns | state.flags(numbers, steps)
    if (
        "doubtful" in columns and "upper" in columns
    ):  # If the sensor is faulty, traffic is as usual.
        rows, upper = np.flatnonzero(columns["doubtful"].any(axis=1)), columns["upper"].copy()
        usual = presented(state.stream.stats(numbers[rows]).baseline(steps.tolist()).T, factor)
        upper[rows] = np.maximum(upper[rows], usual * columns["doubtful"][rows])
        columns["upper"] = upper
    return columns


@lru_cache
def _ahead(
    grid: Grid, origin: datetime, step: int, horizon: int
) -> tuple[Sequence[datetime], tuple[int, ...]]:
    timestamps = tuple(islice(grid.following(origin), horizon))
    # Leads count wall-clock steps, so daylight saving skips some in spring and repeats some later.
    return timestamps, tuple(max(grid.step_of(t) - step, 1) for t in timestamps)
