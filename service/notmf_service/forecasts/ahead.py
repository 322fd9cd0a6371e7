"""Speeds out: the steps ahead, and the past with its gaps filled."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import islice, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.backend import GAP_MARGIN_HOURS, Bools, Floats, Ints
from notmf_service.errors import InvalidInputError, NotFoundError, UnavailableError
from notmf_service.forecasts.cache import ForecastKey, Prefetch, cached_forecast, presented
from notmf_service.state.network import State
from notmf_service.steps.grid import Grid
from notmf_service.store.reader import Reader
from notmf_service.units import Unit, conversion

_CELLS_ESTIMATED_AT_ONCE = 200_000
_CELLS_READ_AT_ONCE = 2_000_000
_MOST_READS = 8  # of the same steps, each of which decodes them whole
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
    """`admit` hears the number of cells before any is computed, and may refuse."""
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
    columns = as_columns(state, ids, timestamps, matrices, stand_ins)
    return SpeedMatrices(unit, timestamps, ids, columns, level)


def as_columns(
    state: State,
    ids: Sequence[str],
    timestamps: Sequence[datetime],
    matrices: Floats,
    stand_ins: Mapping[int, slice],
) -> _Columns:
    """Speeds and any bounds by name, with the marks of what is inferred or closed."""
    columns = dict(zip(("speeds", "lower", "upper"), matrices, strict=False))
    if stand_ins:
        columns = _inferred(columns, len(ids), stand_ins)
    return _with_closures(state, ids, timestamps, columns)


def with_stand_ins(
    state: State, segments: Sequence[str] | None
) -> tuple[Sequence[str], Ints, dict[int, slice]]:
    """The ids, and the numbers to forecast. After their own come those of others that stand in.

    The last result has the places of those, by the row of a segment that has never reported.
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
    for row in rows:
        near = [known[i] for i in state.details.nearest(ids[row]) if i in known][:_STAND_INS]
        first = len(numbers)
        numbers += near or spread
        places[row] = slice(first, len(numbers))
    return ids, np.array(numbers), places


def _inferred(columns: _Columns, count: int, stand_ins: Mapping[int, slice]) -> _Columns:
    """The median of the stand-ins, between the outermost of their bounds."""
    own = {name: matrix[:count].copy() for name, matrix in columns.items()}
    own["inferred"] = np.zeros(own["speeds"].shape, np.bool_)
    for row, places in stand_ins.items():
        own["inferred"][row] = True
        for name, matrix in columns.items():
            share = {"speeds": 0.5, "lower": 0, "upper": 1}[name]
            own[name][row] = np.quantile(matrix[places], share, axis=0).round(2)
    return own


def _with_closures(
    state: State, ids: Sequence[str], timestamps: Sequence[datetime], columns: _Columns
) -> _Columns:
    closed = state.closures.marks(ids, timestamps, state.meta.grid.length)
    return columns if closed is None else columns | {"closed": closed}


@lru_cache
def _ahead(
    grid: Grid, origin: datetime, step: int, horizon: int
) -> tuple[Sequence[datetime], tuple[int, ...]]:
    """The starts of the next steps, and their leads."""
    timestamps = tuple(islice(grid.following(origin), horizon))
    # Leads count wall-clock steps: one is passed over in spring, and one comes twice in autumn.
    return timestamps, tuple(max(grid.step_of(t) - step, 1) for t in timestamps)


def estimates(
    store: Reader,
    name: str,
    state: State,
    *,
    start: datetime | None,
    end: datetime | None,
    segments: Sequence[str] | None,
    unit: Unit | None,
    admit: Callable[[int], None],
    admit_work: Callable[[int], None],
) -> SpeedMatrices:
    """`admit` hears the cells of the reply, and `admit_work` those that go into it."""
    origin = state.serving(name)[1]
    ids, numbers = state.segments.select(segments)
    timestamps = _past(state, origin, start, end)
    admit(len(ids) * len(timestamps))
    wanted = np.array([state.meta.grid.step_of(t) for t in timestamps], np.int64)
    speeds, observed = filled(store, name, state, numbers, wanted, admit_work)
    unit = unit or state.meta.settings.unit
    columns = {
        "speeds": presented(speeds, conversion(state.meta.settings.unit, unit)),
        "observed": observed,
    }
    return SpeedMatrices(unit, timestamps, ids, _with_closures(state, ids, timestamps, columns))


def filled(
    store: Reader,
    name: str,
    state: State,
    numbers: Ints,
    wanted: Ints,
    admit_work: Callable[[int], None],
) -> tuple[Floats, Bools]:
    """The speeds of some past steps, as segments x steps, and which of them are readings."""
    stream, _ = state.serving(name)
    # Readings just outside the range bear on the gaps inside it.
    margin = GAP_MARGIN_HOURS * state.meta.settings.steps_per_hour
    first = int(wanted.min(initial=stream.origin)) - margin
    steps = range(first, min(int(wanted.max(initial=first)) + margin, stream.origin) + 1)
    admit_work(len(numbers) * len(steps))

    speeds = np.empty((len(numbers), len(wanted)), np.float32)
    observed = np.empty(speeds.shape, np.bool_)
    with store.noting_damage(name), _same_incarnation(store, name, state):
        for rows, readings in _readings(store, name, steps, numbers):
            given = readings[:, wanted - first]
            estimated = stream.estimate(steps, numbers[rows], readings)[:, wanted - first]
            observed[rows] = ~np.isnan(given)
            speeds[rows] = np.where(observed[rows], given, estimated)
    return speeds, observed


@contextmanager
def _same_incarnation(store: Reader, name: str, state: State) -> Iterator[None]:
    """Steps that are read after a restore or a removal number their segments otherwise."""
    yield
    if store.metadata(name).incarnation != state.meta.incarnation:
        raise UnavailableError(f"network {name!r} was replaced during the read: send it again")


def _readings(
    store: Reader, name: str, steps: range, segments: Ints
) -> Iterator[tuple[slice, Floats]]:
    """A few of `segments` at a time, as their places and their readings, segments x steps."""
    few = max(_CELLS_ESTIMATED_AT_ONCE // len(steps), 1)
    many = max(_CELLS_READ_AT_ONCE // len(steps), len(segments) // _MOST_READS + 1)
    block = np.empty((len(steps), min(many, len(segments))), np.float32)
    for first in range(0, len(segments), many):
        some = segments[first : first + many]
        block.fill(np.nan)
        for t, step in store.scan(name, steps):
            block[t - steps.start, : len(some)] = step.at(some)
        for start in range(0, len(some), few):
            stop = min(start + few, len(some))
            yield slice(first + start, first + stop), block[:, start:stop].T


def _past(
    state: State, origin: datetime, start: datetime | None, end: datetime | None
) -> list[datetime]:
    """The starts of the retained steps in a range: by default, the day up to the origin."""
    grid, config = state.meta.grid, state.meta.config
    stop = origin + grid.length
    end = grid.aware(end) if end else max(stop, grid.aware(start or stop))
    start = grid.aware(start) if start else min(end, stop) - config.day * grid.length
    start, end = grid.ordered(start, end)
    if start == end:  # An instant stands for the step that holds it.
        start = end = grid.floor(start)
    first = max(start, state.meta.totals.oldest or start)
    if (min(end, stop) - first) // grid.length > (most := 4 * max(config.kept_steps, config.week)):
        raise InvalidInputError(
            f"the range covers more than {most} steps: move `start` closer to `end`"
        )
    starts = grid.following(grid.floor(first - grid.length))
    reached = takewhile(lambda t: t <= origin and (t < end or t == start), starts)
    return [t for t in reached if t >= first]
