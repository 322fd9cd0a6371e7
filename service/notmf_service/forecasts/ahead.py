"""Forecasts of the steps after the origin, and the table in which speeds are given out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.backend import Ints
from notmf_service.errors import InvalidInputError
from notmf_service.forecasts.cache import ForecastKey, Prefetch, cached_forecast, presented
from notmf_service.forecasts.stand_ins import Chosen
from notmf_service.state.network import State
from notmf_service.steps.grid import Grid
from notmf_service.units import Unit, conversion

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
    chosen = Chosen.of(state, segments)
    admit(len(chosen.numbers) * horizon)
    timestamps, leads = _ahead(state.meta.grid, origin, stream.origin, horizon)
    unit = unit or settings.unit
    key = ForecastKey(leads, level, conversion(settings.unit, unit), len(state.segments))
    matrices = cached_forecast(stream, key, None if segments is None else chosen.numbers, prefetch)
    columns = chosen.columns(matrices)
    columns = with_flags(state, chosen.ids, chosen.own, timestamps, columns, key.factor)
    return SpeedMatrices(unit, timestamps, chosen.ids, columns, level)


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
    steps = np.array([state.meta.grid.step_of(t) for t in timestamps])
    columns = columns | state.flags(numbers, steps)
    if "doubtful" in columns and "upper" in columns:
        # If the sensor is faulty after all, traffic is probably as usual.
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
