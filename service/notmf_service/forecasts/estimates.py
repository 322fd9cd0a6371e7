"""Past speeds: each reading, and the model's estimate where a segment had none."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import takewhile

import numpy as np

from notmf.backend import GAP_MARGIN_HOURS, Bools, Floats, Ints, Picker
from notmf_service.errors import InvalidInputError
from notmf_service.forecasts.ahead import SpeedMatrices, with_flags
from notmf_service.forecasts.cache import presented
from notmf_service.state.network import State
from notmf_service.store.reader import Reader
from notmf_service.units import Unit, conversion

_CELLS_ESTIMATED_AT_ONCE = 400_000
_CELLS_READ_AT_ONCE = 12_000_000  # 48 MB: two days of 20,000 segments at five-minute steps
_MOST_READS = 8  # A step is decoded whole for each batch of segments, so batches are few.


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
    """`admit` may refuse the reply's cell count, and `admit_work` the count of cells to read."""
    origin = state.serving(name)[1]
    ids, numbers = state.segments.select(segments)
    timestamps = _past(state, origin, start, end)
    admit(len(ids) * len(timestamps))
    wanted = np.array([state.meta.grid.step_of(t) for t in timestamps], np.int64)
    speeds, observed = filled(store, name, state, numbers, wanted, admit_work)
    unit = unit or state.meta.settings.unit
    factor = conversion(state.meta.settings.unit, unit)
    columns = {"speeds": presented(speeds, factor), "observed": observed}
    columns = with_flags(state, ids, numbers, timestamps, columns, factor)
    return SpeedMatrices(unit, timestamps, ids, columns)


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
    if not len(wanted):
        return np.empty((len(numbers), 0), np.float32), np.empty((len(numbers), 0), np.bool_)
    asked = range(int(wanted.min()), int(wanted.max()) + 1)
    # Readings just outside the range bear on the gaps inside it.
    margin = GAP_MARGIN_HOURS * state.meta.settings.steps_per_hour
    steps = range(asked.start - margin, min(asked.stop + margin, stream.origin + 1))
    inside, columns = slice(margin, margin + len(asked)), wanted - asked.start
    admit_work(len(numbers) * len(steps))  # This is the worst case: every segment has a gap.

    speeds = np.empty((len(asked), len(numbers)), np.float32)
    with store.reading(name, state):
        _read(store, name, asked, numbers, out=speeds)
        observed = ~np.isnan(speeds)[columns]
        gaps = np.flatnonzero(~observed.all(axis=0))
        many = max(_CELLS_READ_AT_ONCE // len(steps), len(gaps) // _MOST_READS + 1)
        block = np.empty((len(steps), min(many, len(gaps))), np.float32)
        for batch in _slices(len(gaps), many):
            places = gaps[batch]
            readings = block[:, : len(places)]
            readings[inside] = speeds[:, places]
            for side in slice(inside.start), slice(inside.stop, None):
                _read(store, name, steps[side], numbers[places], out=readings[side])
            for few in _slices(len(places), max(_CELLS_ESTIMATED_AT_ONCE // len(steps), 1)):
                estimated = stream.estimate(steps, numbers[places[few]], readings[:, few].T, inside)
                given = readings[inside, few]
                speeds[:, places[few]] = np.where(np.isnan(given), estimated.T, given)
    return speeds[columns].T, np.ascontiguousarray(observed.T)


def _read(store: Reader, name: str, steps: range, segments: Ints, *, out: Floats) -> None:
    """Write the readings into `out`, as steps x segments with NaN where there is none."""
    out.fill(np.nan)
    pick = Picker(segments)
    for t, step in store.scan(name, steps):
        out[t - steps.start] = step.at(pick)


def _slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, first + size) for first in range(0, count, size))


def _past(
    state: State, origin: datetime, start: datetime | None, end: datetime | None
) -> list[datetime]:
    """The starts of the retained steps in a range: by default, the day up to the origin."""
    grid, config = state.meta.grid, state.meta.config
    stop = origin + grid.length
    start, end = grid.past_range(start, end, stop, config.day * grid.length)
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
