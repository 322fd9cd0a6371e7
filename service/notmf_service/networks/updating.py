"""The one way from stored readings to the forecaster, past the checks on the feed's quality."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from notmf.backend import EMPTY_STEP, Floats, Ints, Step, Stream, unfitted
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.feed_shift import feed_shift
from notmf_service.quality.sensor_faults import SEGMENT, SensorFaults, suspects
from notmf_service.steps.calendar import holiday_spans
from notmf_service.store.codec import EncodedHistory
from notmf_service.store.reader import Reader
from notmf_service.store.state import State

_CHECK_HOURS = 3  # between looks at the sensors of a live feed
_LOOKBACK_HOURS = 8 * 24
_BULK_STEPS = 12
_CELLS_AT_ONCE = 5_000_000


class StepEdits:
    """A network's steps before and after an edit. Each is fetched once."""

    def __init__(self, store: Reader, name: str) -> None:
        self._store, self._name = store, name
        self._blobs: dict[int, bytes] = {}
        self._fetched: set[int] = set()
        self.changes: dict[int, Step] = {}  # whole steps, as the edit leaves them

    def before(self, steps: Iterable[int]) -> EncodedHistory:
        wanted = set(steps)
        self._blobs |= self._store.history(self._name, wanted - self._fetched).blobs
        self._fetched |= wanted
        return EncodedHistory({t: self._blobs[t] for t in wanted & self._blobs.keys()})

    def after(self, steps: Iterable[int]) -> dict[int, Step]:
        wanted = list(steps)
        stored = self.before(t for t in wanted if t not in self.changes)
        return {
            t: self.changes[t] if t in self.changes else stored.get(t, EMPTY_STEP) for t in wanted
        }

    def speeds_after(self, steps: Sequence[int], segments: Ints) -> Floats:
        """As steps x segments."""
        changes = self.changes
        stored = self.before(t for t in steps if t not in changes)
        return np.array(
            [changes[t].at(segments) if t in changes else stored.speeds(t, segments) for t in steps]
        )


def updated(old: State, new: State, edits: StepEdits, origin: int) -> State:
    """`new`, with a forecaster at `origin` that has taken in whatever differs from `old`.

    A step past the origin is stored, but waits until the origin reaches it.
    """
    held, reached = new.step_index.steps, old.stream.origin if old.stream else -np.inf
    due = {t for t in edits.changes if t <= max(origin, reached)}
    due |= set(held[(reached < held) & (held <= origin)].tolist())
    new = replace(new, faults=_sensor_faults(old, new, edits, sorted(due), origin))
    masked_anew = new.exclusions.differences(old.exclusions, held[held <= min(origin, reached)])
    if origin < reached:
        due.add(origin)

    stored = edits.before(t for t in {*due, *masked_anew} if t <= reached)
    before = {t: old.exclusions.applied_to(t, step) for t, step in stored.items()}
    changes = {}
    for t, step in edits.after({*due, *masked_anew}).items():
        step = new.exclusions.applied_to(t, step)
        if t in due or not np.array_equal(step.segments, before[t].segments):
            changes[t] = step

    settings, holidays = new.meta.settings, holiday_spans(new.meta.settings, origin)
    if old.stream:
        stream, log = _advanced(
            old.stream.with_holidays(holidays), old.anomalies, changes, before, origin
        )
    else:
        hour = settings.steps_per_hour
        stream = unfitted(changes, origin=origin, steps_per_hour=hour, holidays=holidays)
        log = AnomalyLog()
    shift = new.meta.feed_shift
    if origin in changes:
        shift = feed_shift(shift, stream.ratios_to_baseline(), new.meta.grid.start_of(origin))
    log = log.within(int(held[0]), origin) if len(held) and origin != reached else log
    return replace(new, meta=new.meta.replace(feed_shift=shift), stream=stream, anomalies=log)


def _advanced(
    stream: Stream,
    log: AnomalyLog,
    changes: Mapping[int, Step],
    before: Mapping[int, Step],
    origin: int,
) -> tuple[Stream, AnomalyLog]:
    """A step at a time where forecasts are issued, so as to keep the anomalies of each."""
    known = {t: step for t, step in changes.items() if t <= stream.origin}
    log = log.revised({t: step for t, step in known.items() if t < stream.origin})
    stream = stream.update(known, before, origin=min(origin, stream.origin))
    arriving = sorted(t for t in {*changes, origin} if stream.origin < t <= origin)
    for t in [origin] if arriving and stream.is_history(arriving) else arriving:
        reaching = {each: changes[each] for each in changes if stream.origin < each <= t}
        log, stream = log.closing(stream), stream.update(reaching, {}, origin=t)
    return stream, log


def _sensor_faults(
    old: State, new: State, edits: StepEdits, changed: list[int], origin: int
) -> SensorFaults:
    """Looked for every few hours, in an upload of history, and wherever a known one is revised."""
    held, hour, faults = new.step_index.steps, new.meta.settings.steps_per_hour, old.faults
    if not (changed and len(held)):
        return faults
    faults = faults.where(faults.overlapping(int(held[0]), origin + 1))
    reached, period = old.stream.origin if old.stream else origin, _CHECK_HOURS * hour
    late = [t for t in changed if t < reached]
    revised = faults.table[faults.overlapping(late[0], late[-1] + 1)] if late else faults.table[:0]
    if len(changed) >= _BULK_STEPS:
        hours = np.intersect1d(_one_step_an_hour(new, changed[0], origin), changed).tolist()
        recent = list(edits.after(hours).values())
    elif old.stream and origin // period != reached // period:
        recent = list(old.stream.closed)
    elif len(revised):
        recent = []
    else:
        return faults

    is_suspect = suspects(recent, len(new.segments))
    is_suspect[faults.ongoing[:, SEGMENT]] = is_suspect[revised[:, SEGMENT]] = True
    steps = _one_step_an_hour(new, changed[0] - _LOOKBACK_HOURS * hour, origin).tolist()
    if not (steps and is_suspect.any()):
        return faults
    segments = np.flatnonzero(is_suspect)
    for some in np.array_split(segments, 1 + len(segments) * len(steps) // _CELLS_AT_ONCE):
        faults = faults.reviewed(steps, some, edits.speeds_after(steps, some))
    return faults


def _one_step_an_hour(state: State, first: int, last: int) -> Ints:
    """The fullest of each."""
    index = state.step_index
    within = (first <= index.steps) & (index.steps <= last)
    steps, hour = index.steps[within], state.meta.settings.steps_per_hour
    steps = steps[np.lexsort([-index.readings[within], steps // hour])]
    return steps[np.unique(steps // hour, return_index=True)[1]]
