"""From a network and an edit to everything that follows.

An edit states only what was asked for. The rest is worked out here by comparing the old state with
the new one, so no kind of edit can forget a consequence.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import TypeVar
from uuid import uuid4

import numpy as np

from notmf.backend import EMPTY_STEP, Bools, Step, Stream, keeping, unfitted
from notmf_service.alerts.watcher import update_alerts
from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.newest_readings import with_newest_readings
from notmf_service.errors import ServiceError
from notmf_service.fits.schedule import after_correction, refitting_without
from notmf_service.forecasts.cache import prefetch_next
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.feed_shift import feed_shift, segments_to_judge_by
from notmf_service.quality.sensor_faults import CHECK_HOURS, SEGMENT, STOP, Hours, SensorFaults
from notmf_service.state.network import Metadata, State
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.steps.calendar import holiday_spans
from notmf_service.store.commit import Commit
from notmf_service.store.writer import Store

T = TypeVar("T")

_MUCH_CHANGED = 0.25  # of a reading, for it to count as corrected


def apply(
    store: Store,
    name: str,
    change: Callable[[State, EditedSteps], tuple[Edit | None, T]],
    *,
    is_frequent: bool = False,
) -> tuple[State, T]:
    """Commit the edit that `change` makes. Returns the new state, and `change`'s other result.

    Alerts are up to date on return, unless the edit `is_frequent`. Timing every corridor after each
    of a feed's batches would hold the feed up, so the alert watcher does that within a second.
    """

    def committed(old: State) -> tuple[Commit | None, tuple[State, T]]:
        edit, result = change(old, steps := EditedSteps(store, name))
        commit = reconcile(old, edit, steps) if edit else None
        return commit, (commit.state if commit else old, result)

    outcome = store.transact(name, committed)
    if not is_frequent:
        with suppress(ServiceError):  # The edit has landed, and the watcher will try again.
            update_alerts(store, name)
    return outcome


def reconcile(old: State, edit: Edit, steps: EditedSteps) -> Commit:
    served, changed = old.stream, list(edit.means)
    if edit.ids:
        old, edit = _following_ids(old, edit, steps)
    steps.edit = edit
    steps.changes = {t: m.as_step() if (m := edit.means[t]) else EMPTY_STEP for t in changed}

    new = edit.state
    origin = edit.origin if edit.origin is not None else new.stream.origin if new.stream else None
    if origin is None or (len(old.step_index) and not len(new.step_index)):
        new = new.without_readings()
    else:
        new = replace(new, faults=_sensor_faults(old, new, steps, origin))
        new = _with_model_updated(old, new, steps, origin)
        if new.stream is not served:
            new = replace(new, stream=with_newest_readings(new, steps))
    new = replace(new, meta=_with_versions_and_refit(old, new, edit, steps))

    evicted = dict.fromkeys(edit.evicted)
    prefetch = partial(prefetch_next, served, new.stream, size=len(new.segments))
    return Commit(new, {**edit.means, **evicted}, {**edit.samples, **evicted}, prefetch)


def _following_ids(old: State, edit: Edit, steps: EditedSteps) -> tuple[State, Edit]:
    """Rename and remove segments everywhere. `old` comes back with the new numbers too.

    A renamed segment keeps its place, and so its part of the model. If another segment had the new
    id, that one is removed.
    """
    new, ids = edit.state, edit.ids
    displaced = {ids[i] for i in ids.keys() & old.segments.numbers.keys()}
    renamed = [None if i in displaced else ids.get(i, i) for i in old.segments.ids]
    new = replace(
        new,
        segments=SegmentIndex().succeeded_by([i for i in renamed if i is not None]),
        details=new.details.renamed(ids),
        closures=new.closures.renamed(ids),
        corridors=new.corridors.renamed(ids, new.details),
        overrides=new.overrides.renamed(ids),
        former_ids=new.former_ids.renamed(ids),
        trips=new.trips.renamed(ids),
    )
    if None not in renamed:
        return old, replace(edit, state=new)

    stays = np.array([i is not None for i in renamed])
    steps.numbers = numbers = np.where(stays, stays.cumsum() - 1, -1).astype(np.int32)
    unedited = (t for t in new.step_index.steps.tolist() if t not in edit.means)
    means, samples = steps.renumbered(unedited, lambda _: numbers)
    means |= {t: each and each.renumbered(numbers) for t, each in edit.means.items()}
    samples |= {t: each and each.renumbered(numbers) for t, each in edit.samples.items()}
    new = replace(
        new,
        meta=new.meta.replace(incarnation=uuid4().hex),
        stream=old.stream and keeping(old.stream, np.flatnonzero(stays)),
        faults=old.faults.renumbered(numbers),
        anomalies=old.anomalies.renumbered(numbers),
    )
    survivors = SegmentIndex().succeeded_by([old.segments.ids[n] for n in np.flatnonzero(stays)])
    old = replace(
        old, segments=survivors, stream=new.stream, faults=new.faults, anomalies=new.anomalies
    )
    return old, replace(edit, state=new).with_steps(means, samples)


def _sensor_faults(old: State, new: State, steps: EditedSteps, origin: int) -> SensorFaults:
    """Check the hours that have newly closed, and those whose readings have changed."""
    hour, held = new.meta.settings.steps_per_hour, new.step_index.steps
    period, reached = CHECK_HOURS * hour, old.stream.origin if old.stream else origin
    stop, old_stop = origin - origin % period, reached - reached % period
    faults = old.faults
    if old.stream and len(held) and (faults.table[:, STOP] <= held[0]).any():
        # Until a sensor reads again, only its spell tells when it last did.
        is_untold = old.stream.last_steps(faults.table[:, SEGMENT]) == 0
        faults = faults.since(held[0], still_wanted=is_untold)
    if stop == old_stop and min(steps.changes, default=stop) >= stop and steps.numbers is None:
        return faults

    rows = new.step_index.fullest_of_each_hour(hour, stop)
    earlier = old.step_index.fullest_of_each_hour(hour, old_stop)
    is_evicted = (earlier < held.min(initial=stop)) & ~np.isin(earlier, list(steps.changes))
    replaced = np.setxor1d(rows, earlier[~is_evicted])
    edited = np.intersect1d(rows, np.array(list(steps.changes), np.int64))
    if not len(changed := np.union1d(replaced, edited)):
        return faults
    segments = np.arange(len(new.segments))
    if not len(replaced):  # Late readings bear only on their sensors, and on neighbours' verdicts.
        is_edited = np.zeros(len(segments), np.bool_)
        for t in edited.tolist():
            for one, other in permutations([steps.before(t), steps.after(t)]):
                is_edited[one.segments[_differs(one, other)]] = True
        is_edited[faults.table[:, SEGMENT]] = True
        segments = segments[is_edited]
    return faults.reviewed(Hours(rows, hour, steps.speeds, new.neighbours), changed, segments)


def _with_model_updated(old: State, new: State, steps: EditedSteps, origin: int) -> State:
    """Move the model to `origin`, and tell it of each step whose usable readings have changed.

    A step past the origin is stored, but waits until the origin reaches it.
    """
    held, reached = new.step_index.steps, old.stream.origin if old.stream else -np.inf
    due = {t for t in steps.changes if t <= max(origin, reached)}
    due |= set(held[(reached < held) & (held <= origin)].tolist())
    if origin < reached:
        due.add(origin)
    if old.stream and len(new.meta.grid.starts_of(old.stream.origin)) > 1:
        due.add(old.stream.origin)  # `with_newest_readings` may have put others in its place.
    masked_anew = new.exclusions.differences(old.exclusions, held[held <= min(origin, reached)])
    steps.stored(t for t in {*due, *masked_anew} if t <= reached)  # in few calls
    before, changes = {}, {}
    for t in {*due, *masked_anew}:
        was = old.exclusions.applied_to(t, steps.before(t)) if t <= reached else EMPTY_STEP
        step = new.exclusions.applied_to(t, steps.after(t))
        if t in due or not np.array_equal(step.segments, was.segments):
            before[t], changes[t] = was, step

    holidays, log = holiday_spans(new.meta.settings, origin), old.anomalies
    if old.stream:
        stream, log = _advanced(old.stream.with_holidays(holidays), log, changes, before, origin)
    else:
        hour = new.meta.settings.steps_per_hour
        stream = unfitted(changes, origin=origin, steps_per_hour=hour, holidays=holidays)
    shift = new.meta.feed_shift
    if origin in changes:
        usual = np.median(new.step_index.readings[-new.meta.config.day :]) if len(held) else 0
        ratios = stream.ratios_to_baseline(segments_to_judge_by(float(usual), len(new.segments)))
        shift = feed_shift(shift, ratios, new.meta.grid.start_of(origin))
    log = log.within(int(held[0]), origin) if len(held) and origin != reached else log
    return replace(new, meta=new.meta.replace(feed_shift=shift), stream=stream, anomalies=log)


def _advanced(
    stream: Stream,
    log: AnomalyLog,
    changes: Mapping[int, Step],
    before: Mapping[int, Step],
    origin: int,
) -> tuple[Stream, AnomalyLog]:
    """Live steps go in one at a time, so that the anomalies of each can be kept."""
    known = {t: step for t, step in changes.items() if t <= stream.origin}
    log = log.revised({t: step for t, step in known.items() if t < stream.origin})
    stream = stream.update(known, before, origin=min(origin, stream.origin))
    arriving = sorted(t for t in {*changes, origin} if stream.origin < t <= origin)
    for t in [origin] if arriving and stream.is_history(arriving) else arriving:
        reaching = {each: changes[each] for each in changes if stream.origin < each <= t}
        log, stream = log.closing(stream), stream.update(reaching, {}, origin=t)
    return stream, log


def _with_versions_and_refit(old: State, new: State, edit: Edit, steps: EditedSteps) -> Metadata:
    version = old.meta.version + edit.batches
    meta = new.meta.replace(version=version)
    if edit.ids or new.details is not old.details:
        meta = meta.replace(details_version=version)
    if meta.settings is not old.meta.settings and _changes_the_model(old, new):
        return meta.replace(inputs=version, fits=meta.fits.replace(requested=version))
    is_declared = new.closures is not old.closures or new.overrides is not old.overrides
    has_news = edit.means or edit.ids or edit.origin is not None or new.trips is not old.trips
    if has_news or is_declared:
        meta = meta.replace(inputs=version)
    if not (old.stream and new.stream):
        return meta

    # A fit is due if the model learned from readings that no longer count, or has missed many.
    reached, corrected = old.stream.origin, {}
    withdrawn = list(edit.means) if edit.ids else []
    held = old.step_index.steps
    for t in new.exclusions.differences(old.exclusions, held) if is_declared or edit.ids else ():
        before = steps.before(t)
        was, usable = (each.exclusions.applied_to(t, before) for each in (old, new))
        if not np.array_equal(was.segments, usable.segments):
            withdrawn.append(t)
    for t, after in steps.changes.items():
        before = steps.before(t) if t in old.step_index else EMPTY_STEP
        if np.isnan(speeds := after.at(before.segments)).any():
            withdrawn.append(t)
        if t < reached:
            corrected[t] = int((abs(speeds - before.speeds) > _MUCH_CHANGED * before.speeds).sum())
        if t < reached - meta.config.day:
            meta = meta.replace(backfill=meta.backfill + int(_differs(after, before).sum()))
    if withdrawn or new.stream.origin < reached:
        return refitting_without(meta, old.meta, withdrawn)
    return after_correction(meta, old.meta, corrected)


def _changes_the_model(old: State, new: State) -> bool:
    holidays = {each.stream.holidays.spans if each.stream else () for each in (old, new)}
    return len(holidays) > 1 or old.meta.config.resolved() != new.meta.config.resolved()


def _differs(step: Step, other: Step) -> Bools:
    """Which of a step's readings the other lacks, or has another speed for."""
    differs: Bools = other.at(step.segments) != step.speeds
    return differs
