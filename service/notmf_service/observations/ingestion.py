"""Taking batches of readings in. A reply means that the batch is durable and in the forecast."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from operator import attrgetter

import numpy as np
import polars as pl

from notmf.backend import Ints
from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.observations.group_commit import GroupCommit
from notmf_service.readings import Batch, ReadOptions, is_packed, read_readings
from notmf_service.readings.wall_clock import from_microseconds
from notmf_service.schemas import Receipt, SkipReason
from notmf_service.settings import Averaging, NetworkSettings
from notmf_service.state.network import Metadata, State
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.state.step_index import StepEntry, StepIndex
from notmf_service.steps.averaging import NO_MEANS, Means, Samples, by_step, merge
from notmf_service.steps.screening import (
    TRAVEL_TIMES_AS_SPEEDS,
    Resolved,
    epoch_milliseconds,
    latest_credible,
    resolve_repeats,
    screen,
)
from notmf_service.store import codec
from notmf_service.store.writer import Store

# A step keeps its separate samples until it is this old, and has had no batch for this long.
_SAMPLES_KEPT_DAYS = 2
_SAMPLES_KEPT_SECONDS = 3600
_MOST_GROUPED_BYTES = 2**16
_USUAL_STEPS = 24
# A batch is parsed with these settings, so it cannot be committed once one of them has changed.
_READ_WITH = attrgetter("timezone", "unit", "averaging")


@dataclass(frozen=True)
class _Parsed:
    """A batch as far as it can be understood without the network's present state."""

    batch: Batch
    settings: NetworkSettings
    usable: pl.DataFrame
    resolved: Resolved
    skipped: Counter[SkipReason]
    stated: datetime | None


@dataclass(frozen=True)
class _Placed:
    """The accepted rows of some batches, by step."""

    segments: SegmentIndex
    samples: dict[int, Samples] = field(default_factory=dict)
    latest: list[datetime] = field(default_factory=list)  # an instant for each step
    evicted: list[int] = field(default_factory=list)
    numbers: Ints = field(default_factory=lambda: np.empty(0, np.int32))  # for each row

    @property
    def rows(self) -> int:
        return len(self.numbers)


_Taken = tuple[_Placed, State, Edit | None]
_Body = tuple[bytes, ReadOptions]
_groups = GroupCommit[_Body, Receipt]()


def ingest(
    store: Store, name: str, body: bytes, options: ReadOptions, *, limits: Limits = DEFAULT_LIMITS
) -> Receipt:
    with store.noting_damage(name):
        parsed = _parsed(store.state(name), body, options, limits)
        return _committed(store, name, limits, [parsed])[0]


def is_small(body: bytes) -> bool:
    return len(body) <= _MOST_GROUPED_BYTES and not is_packed(body)


def ingest_in_group(
    store: Store, name: str, body: bytes, options: ReadOptions, *, limits: Limits = DEFAULT_LIMITS
) -> Future[Receipt]:
    """Queue a small batch. Batches that arrive during one commit share the next commit."""
    return _groups.submit((store, name), (body, options), partial(_together, store, name, limits))


def _together(
    store: Store, name: str, limits: Limits, bodies: Sequence[_Body]
) -> Sequence[Receipt | Exception]:
    """A batch that cannot share the commit gets one of its own, with its own receipt or refusal."""
    group: dict[int, _Parsed] = {}
    outcomes: dict[int, Receipt | Exception] = {}
    if len(bodies) > 1:
        with store.noting_damage(name), suppress(InvalidInputError):
            state = store.state(name)
            for place, body in enumerate(bodies):
                with suppress(Exception):
                    group[place] = _parsed(state, *body, limits)
            receipts = _committed(store, name, limits, list(group.values())) if group else []
            outcomes.update(zip(group, receipts, strict=False))
    for place, body in enumerate(bodies):
        try:
            outcomes[place] = outcomes.get(place) or ingest(store, name, *body, limits=limits)
        except Exception as error:
            outcomes[place] = error
    return [outcomes[place] for place in range(len(bodies))]


def _parsed(state: State, body: bytes, options: ReadOptions, limits: Limits) -> _Parsed:
    settings, now = state.meta.settings, datetime.now(UTC)
    batch = read_readings(
        body,
        options,
        timezone=settings.timezone,
        unit=settings.unit,
        identification=state.details.identification,
        limit=limits.max_unpacked_bytes,
        step_minutes=settings.step_minutes,
    )
    usable, skipped = screen(batch.readings, settings, now)
    skipped.update(filtered=batch.filtered, malformed=batch.malformed)
    resolved = resolve_repeats(usable, options.repeats, averaging=settings.averaging)
    stated = _stated_origin(batch, latest_credible(settings, now))
    return _Parsed(batch, settings, usable, resolved, skipped, stated)


def _committed(store: Store, name: str, limits: Limits, group: Sequence[_Parsed]) -> list[Receipt]:
    """Commit the batches as one. If several cannot all be taken whole, nothing is committed."""
    frames = [each.resolved.readings for each in group]
    readings = frames[0] if len(group) == 1 else pl.concat(frames, how="diagonal", rechunk=True)
    stated = [each.stated for each in group]

    def change(old: State, steps: EditedSteps) -> tuple[Edit | None, _Taken | None]:
        placed, current = _placed(readings, old), old.meta.settings
        is_outdated = any(_READ_WITH(each.settings) != _READ_WITH(current) for each in group)
        if len(group) > 1 and (is_outdated or placed.rows < len(readings)):
            return None, None
        if is_outdated:
            raise ConflictError("the network's settings changed under this batch: send it again")
        if len(placed.segments) > len(old.segments):
            limits.admit_segments(len(placed.segments))
        edit = _edit(old, steps, placed, stated)
        return edit, (placed, old, edit)

    new, taken = apply(store, name, change, is_frequent=True)
    return list(_receipts(group, *taken, new.meta)) if taken else []


def _receipts(
    group: Sequence[_Parsed], placed: _Placed, before: State, edit: Edit | None, meta: Metadata
) -> Iterator[Receipt]:
    known, first = len(before.segments), 0
    for later, each in zip(reversed(range(len(group))), group, strict=True):
        rows = len(each.resolved.readings)
        numbers, first = placed.numbers[first : first + rows], first + rows
        too_old = 0 if len(numbers) == rows else _too_old(each.usable, placed, before)
        new = int(numbers.max(initial=known - 1)) + 1 - known  # New ids are numbered in order.
        returned = _about_former_ids(placed.segments.ids[known : known + new], before)
        known += new
        too_short = _about_travel_times(each, numbers, edit)
        yield Receipt(
            accepted=len(each.usable) - too_old,
            replaced=each.resolved.replaced,
            skipped=each.skipped + Counter[SkipReason](too_old=too_old),
            new_segments=new,
            origin=meta.origin,
            version=max(meta.version - later, before.meta.version),
            read_as=each.batch.read_as,
            warnings=[*each.batch.warnings, *each.resolved.warnings, *returned, *too_short],
        )


def _about_travel_times(parsed: _Parsed, numbers: Ints, edit: Edit | None) -> list[str]:
    """Warn if the batch's travel times were averaged as speeds, over lanes or within a step."""
    if not (edit and parsed.batch.has_travel_times and parsed.settings.averaging == "arithmetic"):
        return []
    rows_merged = len(parsed.usable) - parsed.resolved.replaced > len(parsed.resolved.readings)
    held = (each.segments for each in edit.samples.values() if each)
    repeated = [ids[1:][ids[1:] == ids[:-1]] for ids in held]
    is_averaged = rows_merged or (repeated and np.isin(np.concatenate(repeated), numbers).any())
    return [TRAVEL_TIMES_AS_SPEEDS] if is_averaged else []


def _about_former_ids(new_ids: Sequence[str], state: State) -> list[str]:
    successors = state.former_ids.successors if new_ids else {}
    if not (returned := [i for i in new_ids if i in successors]):
        return []
    return [
        f"{len(returned):,} of the new segments have ids that were renamed, as {returned[0]!r} was "
        f"to {successors[returned[0]]!r}, so their readings start new histories. If they are the "
        "same roads, switch the feed to the new ids and rename them again with `merge=true`."
    ]


def _stated_origin(batch: Batch, limit: datetime) -> datetime | None:
    """A columnar batch moves the origin even when it holds no reading."""
    if batch.timestamp is None or batch.timestamp <= limit:
        return batch.timestamp
    if batch.readings.is_empty():
        raise InvalidInputError(
            f"`timestamp` {batch.timestamp:%FT%TZ} is more than a step past the server's clock, "
            "so the origin cannot move there: check the feed's clock and time zone"
        )
    return None


def _placed(readings: pl.DataFrame, state: State) -> _Placed:
    if readings.is_empty():
        return _Placed(state.segments)
    grid, step_index = state.meta.grid, state.step_index
    instants = epoch_milliseconds(readings)
    steps = grid.steps_of(instants)
    oldest = step_index.oldest_retained(steps, state.meta.config.kept_steps)
    if not (kept := steps >= oldest).any():
        return _Placed(state.segments)
    if not kept.all():
        readings, instants, steps = readings.filter(kept), instants[kept], steps[kept]

    segments, numbers = state.segments.including(ids := readings["segment_id"])
    if on_the_map := state.details.map_ids(segments.ids[len(state.segments) :]):
        segments, numbers = state.segments.including(ids.replace(on_the_map))
    moments = instants - steps * grid.length_ms
    counts = readings["count"].to_numpy() if "count" in readings.columns else None
    samples = dict(by_step(steps, numbers, moments, readings["speed"].to_numpy(), counts))
    last = (t * grid.length_ms + int(each.moments.max()) for t, each in samples.items())
    latest = [from_microseconds(1000 * instant) for instant in last]
    evicted = step_index.steps[step_index.steps < oldest].tolist()
    return _Placed(segments, samples, latest, evicted, numbers)


def _too_old(readings: pl.DataFrame, placed: _Placed, state: State) -> int:
    steps = state.meta.grid.steps_of(epoch_milliseconds(readings))
    return int((steps < min(placed.samples, default=np.inf)).sum())


def _edit(
    state: State, steps: EditedSteps, placed: _Placed, stated: Sequence[datetime | None]
) -> Edit | None:
    """`stated` has the timestamp that each batch gave for itself, if it gave one."""
    meta, grid, now = state.meta, state.meta.grid, datetime.now(UTC)
    before = steps.stored(t for t in placed.samples if t in state.step_index)
    means, samples = _merged(placed.samples, before, steps.samples(before), meta.settings.averaging)
    version, clock = meta.version + len(stated), int(now.timestamp())
    entries = {
        t: StepEntry(len(means[t].segments), version, clock if samples[t] else 0) for t in means
    }
    step_index = state.step_index.without(placed.evicted).with_entries(entries)

    instants = {*placed.latest, *filter(None, stated)}
    starts = [grid.floor(at) for at in instants if not _is_early(at, now, state, step_index)]
    starts += [meta.origin] if meta.origin else []
    if not starts or (not means and max(starts) == meta.origin):
        return None
    # In autumn's repeated hour a later instant can lie in an earlier step.
    origin = max(map(grid.step_of, starts))
    origin = max(origin, state.stream.origin) if state.stream else origin

    step_index, expired = step_index.expiring_samples(
        before_step=origin - _SAMPLES_KEPT_DAYS * meta.config.day,
        before_time=clock - _SAMPLES_KEPT_SECONDS,
    )
    meta = meta.replace(origin=max(starts))
    return Edit(
        replace(state, meta=meta, segments=placed.segments, step_index=step_index),
        means,
        samples | dict.fromkeys(expired),
        origin=origin,
        evicted=placed.evicted,
        batches=len(stated),
    )


def _is_early(instant: datetime, now: datetime, state: State, step_index: StepIndex) -> bool:
    """Whether a few fast clocks have opened a step that has not begun by the server's clock."""
    if not state.stream or state.meta.grid.floor(instant) <= now:
        return False
    readings, steps = step_index.readings, step_index.steps
    usual = readings[steps <= state.stream.origin][-_USUAL_STEPS:]
    arrived = readings[steps == state.meta.grid.step_of(instant)].sum()
    return bool(len(usual) and 0 < arrived <= np.median(usual) / 2)


def _merged(
    arriving: dict[int, Samples],
    before: codec.EncodedHistory,
    kept: dict[int, Samples],
    averaging: Averaging,
) -> tuple[dict[int, Means], dict[int, Samples | None]]:
    """The new means and samples of the steps that the batch changes. A retry changes none."""
    means, samples = {}, {}
    for t, new in arriving.items():
        old = before.means(t) if t in before else NO_MEANS
        merged = merge(old, kept.get(t), new, averaging=averaging)
        if merged != (old, kept.get(t)):
            means[t], samples[t] = merged
    return means, samples
