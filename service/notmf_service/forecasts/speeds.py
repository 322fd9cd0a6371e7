"""Speeds at any time: what was read, what is being read, and what is forecast, in one table."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import chain, takewhile

import numpy as np

from notmf.backend import Bools, Floats, Ints, Stream
from notmf_service.errors import InvalidInputError
from notmf_service.forecasts.ahead import SpeedMatrices, with_flags
from notmf_service.forecasts.cache import ForecastKey, presented
from notmf_service.forecasts.estimates import filled
from notmf_service.forecasts.stand_ins import Chosen
from notmf_service.state.network import State
from notmf_service.store.reader import Reader
from notmf_service.units import Unit, conversion

REACH = timedelta(weeks=1)
_SEGMENTS_AT_ONCE = 20_000


def steps_between(name: str, state: State, start: datetime, end: datetime) -> list[datetime]:
    """The starts of the steps that overlap [start, end), or of the one that holds an instant."""
    grid, origin = state.meta.grid, state.serving(name)[1]
    start, end = grid.ordered(start, end)
    first, oldest = grid.floor(start), state.meta.totals.oldest or origin
    if first < oldest:
        raise InvalidInputError(f"{start:%FT%TZ} is before the oldest step kept, {oldest:%FT%TZ}")
    if first > origin + REACH or end > origin + REACH + grid.length:
        raise InvalidInputError(
            f"{end:%FT%TZ} is more than a week past the origin, {origin:%FT%TZ}: "
            "ask for an earlier time, or post newer readings"
        )
    if (end - start) // grid.length > (most := 4 * state.meta.config.kept_steps):
        raise InvalidInputError(f"the range covers more than {most} steps: shorten it")
    return list(chain([first], takewhile(lambda t: t < end, grid.following(first))))


def speeds_at(
    store: Reader,
    name: str,
    state: State,
    timestamps: Sequence[datetime],
    *,
    segments: Sequence[str] | None,
    unit: Unit | None,
    level: float | None,
    admit: Callable[[int], None],
    admit_work: Callable[[int], None],
    typical: bool = False,
) -> SpeedMatrices:
    """Past and forecast speeds in one table. `admit` and `admit_work` may refuse a large one."""
    (stream, origin), own_unit = state.serving(name), state.meta.settings.unit
    chosen = Chosen.of(state, segments)
    ids, numbers = chosen.ids, chosen.numbers
    admit(len(numbers) * len(timestamps))
    steps = np.array([state.meta.grid.step_of(t) for t in timestamps])
    past = sum(t <= origin for t in timestamps)
    factor = conversion(own_unit, unit or own_unit)

    def ahead(leads: Ints) -> Floats:
        key = ForecastKey(tuple(leads.clip(1).tolist()), level, factor, len(state.segments))
        return key.compute(stream, numbers)

    parts = [ahead(steps[past:] - stream.origin)] if past < len(steps) else []
    if past:
        is_newest = steps[:past] == state.meta.grid.step_of(origin)
        speeds = np.empty((len(numbers), past), np.float32)
        observed = np.empty(speeds.shape, np.bool_)
        if is_newest.any():
            speeds[:, is_newest], observed[:, is_newest] = _present(stream, numbers)
        if len(earlier := steps[:past][~is_newest]):
            speeds[:, ~is_newest], observed[:, ~is_newest] = filled(
                store, name, state, numbers, earlier, admit_work
            )
        layers = speeds[None]
        if level:  # A reading is certain. A gap is as uncertain as the next step is.
            following = ahead(np.array([1]))
            layers = speeds * np.where(observed, 1, following / following[0])
        parts.insert(0, presented(layers, factor))
    table = chosen.columns(np.concatenate(parts, axis=2))
    table = with_flags(state, ids, chosen.own, timestamps, table, factor)
    if typical:
        table["typical"] = chosen.speeds(presented(typical_speeds(stream, numbers, steps), factor))
    kinds = ["past"] * past + ["forecast"] * (len(steps) - past)
    return SpeedMatrices(unit or own_unit, timestamps, ids, table, level, kinds)


def typical_speeds(stream: Stream, numbers: Ints, steps: Ints) -> Floats:
    """The usual speeds for each step's time of week or holiday, as segments x steps."""
    stats = stream.stats(numbers)
    hour = stats.running.steps_per_hour  # Interpolate between the middles of hourly baselines.
    hours, share = np.divmod((steps + 0.5) / hour - 0.5, 1)
    before, after = (stats.baseline((hour * (hours.astype(int) + n)).tolist()) for n in (0, 1))
    usual = before + share[:, None].astype(np.float32) * (after - before)
    typical: Floats = (usual + stats.holiday_shift(steps.tolist())).T
    return typical


def _present(stream: Stream, numbers: Ints) -> tuple[Floats, Bools]:
    """The open step as one column, from the readings that the forecaster itself holds."""
    recent = *stream.closed, stream.open_step.at_end()
    steps = range(stream.origin + 1 - len(recent), stream.origin + 1)
    speeds = recent[-1].at(numbers)
    gaps = np.flatnonzero(is_gap := np.isnan(speeds))
    for first in range(0, len(gaps), _SEGMENTS_AT_ONCE):
        some = numbers[rows := gaps[first : first + _SEGMENTS_AT_ONCE]]
        readings = np.column_stack([step.at(some) for step in recent])
        speeds[rows] = stream.estimate(steps, some, readings, slice(-1, None))[:, 0]
    return speeds[:, None], ~is_gap[:, None]
