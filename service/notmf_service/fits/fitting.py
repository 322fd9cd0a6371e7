"""Requesting a fit, running it while readings keep arriving, and serving the new model."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from notmf.backend import (
    EMPTY_STEP,
    Cluster,
    MappedHistory,
    Progress,
    Stream,
    hand_over,
    train,
)
from notmf_service.errors import ConflictError, NotFoundError, ServiceError
from notmf_service.fits.schedule import is_due, shortfall
from notmf_service.fits.trip_learning import learn_from_trips
from notmf_service.schemas import FitRecord
from notmf_service.state.exclusions import Exclusions
from notmf_service.state.network import FitAttempt, FitLog, State
from notmf_service.state.trip_model import TripModels
from notmf_service.steps.calendar import holiday_spans
from notmf_service.store.codec import EncodedHistory
from notmf_service.store.commit import Commit
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_RECORDS_KEPT = 20
_SHARE_FOR_TRIPS = 0.3  # of the progress, in a network that has some


def request_fit(store: Store, name: str) -> int:
    """Ask the workers for a fit on all data so far. Returns the version to give `is_fitted`."""

    def change(state: State) -> tuple[Commit | None, int]:
        meta = state.meta
        if reason := shortfall(meta):
            raise ConflictError(reason)
        if meta.fits.requested == meta.inputs and not meta.fits.failed:
            return None, meta.inputs
        fits = meta.fits.replace(requested=meta.inputs, failed=None)
        return Commit(replace(state, meta=meta.replace(fits=fits))), meta.inputs

    return store.transact(name, change)


def is_fitted(store: Store, name: str, requested: int) -> bool:
    """Whether the requested fit is being served. Raises if it never will be."""
    meta = store.metadata(name)
    served, failed = meta.fits.served, meta.fits.failed
    if served and served.inputs >= requested:
        return True
    if failed and failed.inputs >= requested:
        raise ConflictError(f"the fit failed, and forecasts go on as before: {failed.record.error}")
    if reason := shortfall(meta):
        raise ConflictError(reason)
    if meta.inputs < requested:
        raise ConflictError(f"network {name!r} was replaced during the fit: ask for a new one")
    return False


def fit(store: Store, name: str, progress: Progress, *, cluster: Cluster | None = None) -> None:
    """Fit on the readings as they are now, catch up with the feed, and commit."""
    began, start = time.monotonic(), store.state(name)
    origin, start = start.serving(name)[0].origin, replace(start, stream=None)
    store.forget(name)  # This frees the old model's memory for the fit.
    versions = _versions(start, origin)
    stored = store.history(name, versions)
    history = MappedHistory(stored, start.exclusions.applied_to)
    segments = store.metadata(name).totals.segments  # read last, so that it covers every step
    ids = [*start.segments.ids, *[""] * (segments - len(start.segments))]
    candidate, error, trip_models = None, None, None
    cut = 1 - _SHARE_FOR_TRIPS if start.trips else 1

    def report(share: float) -> None:
        if store.metadata(name).incarnation != start.meta.incarnation:
            raise NotFoundError(f"network {name!r} was deleted during its fit")
        progress(share)

    try:
        fitted = train(
            history,
            start.meta.config,
            origin=origin,
            segments=segments,
            holidays=holiday_spans(start.meta.settings, origin),
            locations=start.details.locations(ids),
            progress=lambda share: report(cut * share),
            cluster=cluster,
        )
        candidate = _Candidate(fitted, dict(stored.blobs), versions, start.exclusions)
        trip_models = _trip_models(
            name, start, fitted, history, lambda share: report(cut + (1 - cut) * share)
        )
    except ServiceError:
        raise
    except Exception as failure:
        log.exception("the fit of %s failed", name)
        error = f"{type(failure).__name__}: {failure}"

    attempt = _attempt(start, segments, seconds=time.monotonic() - began, error=error)

    def swap(state: State) -> tuple[Commit | None, None]:
        if _is_superseded(start, state):
            return None, None
        if not candidate:
            return _failed(state, attempt), None
        if candidate.catch_up(store, name, state).method == "profile":
            return None, None
        requested = state.meta.fits.requested
        if not is_due(state.meta) and len(_intact_steps(start, state)) < len(start.step_index):
            # Readings changed during this fit and no other fit is due, so request one.
            requested = state.meta.inputs
        fits = FitLog(requested=requested, served=attempt, records=_records(state, attempt))
        meta = state.meta.replace(version=state.meta.version + 1, fits=fits)
        successor = hand_over(candidate.stream, state.serving(name)[0])
        successor = successor.with_holidays(holiday_spans(meta.settings, successor.origin))
        if trip_models and meta.trips_deleted == start.meta.trips_deleted:
            state = replace(state, trip_models=trip_models)
        return Commit(replace(state, meta=meta, stream=successor)), None

    store.transact(name, swap)


def give_up(store: Store, name: str, reason: str) -> None:
    """Record the fit that is due as failed, without running it."""

    def change(state: State) -> tuple[Commit, None]:
        attempt = _attempt(state, len(state.segments), seconds=0, error=reason)
        return _failed(state, attempt), None

    store.transact(name, change)


def _trip_models(
    name: str, start: State, fitted: Stream, history: MappedHistory, progress: Progress
) -> TripModels | None:
    """None if the learning fails. The new forecaster is then served with the earlier models."""
    try:
        return learn_from_trips(start, fitted, history, progress)
    except ServiceError:
        raise
    except Exception:
        log.exception("learning from the trips of %s failed", name)
        return None


def _attempt(start: State, segments: int, *, seconds: float, error: str | None) -> FitAttempt:
    assert start.meta.origin  # No fit is due without readings.
    record = FitRecord(
        finished_at=datetime.now(UTC),
        seconds=round(seconds, 2),
        model=start.meta.settings.model,
        origin=start.meta.origin,
        segments=segments,
        readings=start.meta.totals.readings,
        error=error,
    )
    return FitAttempt(
        inputs=start.meta.inputs,
        backfill=start.meta.backfill,
        history_length=start.meta.totals.history_length,
        record=record,
    )


def _failed(state: State, attempt: FitAttempt) -> Commit:
    fits = state.meta.fits.replace(failed=attempt, records=_records(state, attempt))
    return Commit(replace(state, meta=state.meta.replace(fits=fits)))


def _records(state: State, attempt: FitAttempt) -> list[FitRecord]:
    return [*state.meta.fits.records, attempt.record][-_RECORDS_KEPT:]


def _is_superseded(start: State, now: State) -> bool:
    """Whether the network was replaced, emptied or fitted by another worker in the meantime."""
    served = now.meta.fits.served
    return (
        now.meta.incarnation != start.meta.incarnation
        or now.meta.grid != start.meta.grid
        or not _intact_steps(start, now)
        or bool(served and served.inputs >= start.meta.inputs)
    )


def _intact_steps(start: State, now: State) -> set[int]:
    """The steps whose readings have not changed since the fit began."""
    return {t for t, _ in start.step_index.versions().items() & now.step_index.versions().items()}


@dataclass
class _Candidate:
    """A new forecaster, with the readings it has seen and the version of each step."""

    stream: Stream
    blobs: dict[int, bytes]
    versions: dict[int, int]
    exclusions: Exclusions

    def catch_up(self, store: Store, name: str, state: State) -> Stream:
        origin = state.serving(name)[0].origin
        versions, exclusions = _versions(state, origin), state.exclusions
        changed = {t for t, _ in versions.items() ^ self.versions.items()}
        changed.update(exclusions.differences(self.exclusions, np.array(list(versions))))
        if origin < self.stream.origin:
            changed.add(origin)
        arrived = store.history(name, changed & versions.keys())
        changes = {t: exclusions.applied_to(t, arrived.get(t, EMPTY_STEP)) for t in changed}
        before = MappedHistory(EncodedHistory(self.blobs), self.exclusions.applied_to)
        self.stream = self.stream.update(changes, before, origin=origin)
        unchanged = {t: blob for t, blob in self.blobs.items() if t not in changed}
        self.blobs = {**unchanged, **arrived.blobs}
        self.versions, self.exclusions = versions, exclusions
        return self.stream


def _versions(state: State, origin: int) -> dict[int, int]:
    """The version of each step up to the origin. The forecaster has not seen later steps."""
    return {t: version for t, version in state.step_index.versions().items() if t <= origin}
