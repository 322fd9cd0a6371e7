"""A whole network to a file, and back."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import IO
from uuid import uuid4

import numpy as np
import orjson

from notmf.backend import Stream
from notmf_service.alerts.watcher import update_alerts
from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.errors import DamagedError, InvalidInputError, ServiceError
from notmf_service.fits.schedule import fit_status
from notmf_service.networks.lifecycle import describe_model
from notmf_service.schemas import TripAccuracy
from notmf_service.state.network import State
from notmf_service.state.trip_sample import TripSample
from notmf_service.store import archive, codec, transfer
from notmf_service.store.alert_store import decode_log
from notmf_service.store.fields import ALERTS, METADATA
from notmf_service.store.snapshot import LISTING, Manifest, Snapshot, decode_arrays
from notmf_service.store.writer import Store
from notmf_service.travel.door_to_door import is_sound


def back_up(store: Store, name: str, file: IO[bytes]) -> None:
    store.summary(name)  # If the network is damaged, this gives the clearer error.
    with tempfile.TemporaryFile() as spool:
        try:
            archive.pack(name, transfer.copy_out(store.fields(name), archive.Fields(spool)), file)
        except KeyError as error:
            raise DamagedError(f"`{error.args[0]}` is missing") from error


def restore(
    store: Store, name: str, file: IO[bytes], *, replace: bool, limits: Limits = DEFAULT_LIMITS
) -> bool:
    """Check the whole backup, then put it in place at once. True if the network is new."""
    fields = archive.unpack(file)
    try:
        meta = _validated(fields).meta
    except DamagedError as error:
        raise archive.damaged(error.args[0]) from error
    except ServiceError:
        raise
    except Exception as error:
        raise archive.damaged(f"its contents raise {type(error).__name__}") from error

    is_new = not store.fields(name).exist()
    if not (is_new or replace):
        raise transfer.taken(name)
    if is_new and len(store.names()) >= limits.max_networks:
        raise InvalidInputError(
            "there is no room for another network: delete one, or raise NOTMF_MAX_NETWORKS"
        )
    if meta.totals.segments > limits.max_segments:
        raise InvalidInputError(
            f"the backup has {meta.totals.segments:,} segments, and the most is "
            f"{limits.max_segments:,}: raise NOTMF_MAX_SEGMENTS"
        )

    # With a new incarnation, the replaced network's running fits and ETags no longer match.
    renewed = {METADATA: meta.replace(incarnation=uuid4().hex).model_dump_json().encode()}
    replaced = None if is_new else store.alerts.log(name)
    log = decode_log(fields.get(ALERTS)).restored(name, replaced, datetime.now(UTC))
    renewed[ALERTS] = log.model_dump_json().encode()
    values = ((field, renewed.get(field) or fields[field]) for field in {*fields, ALERTS})
    store.install(name, values, replace=replace)
    with suppress(ServiceError):  # The restore has landed, and the watcher will try again.
        store.state(name)
        update_alerts(store, name)
    return is_new


def _validated(fields: Mapping[str, bytes]) -> State:
    """Decode every field and put it to use, as the service will have to."""
    codec.require_format(int(fields["format"]))
    arrays = Manifest.of(fields).arrays
    held = decode_arrays((field, fields[field]) for field in arrays)
    state = Snapshot.assembled("", fields, held, None).state
    decode_log(fields.get(ALERTS))
    parts = {"format", ALERTS, *LISTING, *arrays, *_validated_steps(state, fields)}
    if stray := fields.keys() - parts:
        raise DamagedError(f"`{min(stray):.80}` is no part of the network")

    meta, ids = state.meta, state.segments.ids
    if len(state.segments.numbers) != len(ids) or not all(isinstance(i, str) for i in ids):
        raise DamagedError("the segments' ids are not distinct strings")
    counted = {"segments", "steps", "readings"}
    totals = state.with_totals().meta.totals.model_dump(include=counted)
    if meta.totals.model_dump(include=counted) != totals:
        raise DamagedError("its totals do not match its contents")
    if len(state.step_index) and not (meta.origin and state.stream):
        raise DamagedError("it has readings but no forecaster")
    with codec.decoding("closures, faults and anomalies"):
        named = state.exclusions.table[:, 0], state.anomalies.among(state.step_index.steps)[:, 1]
    if not all(((numbers >= 0) & (numbers < len(ids))).all() for numbers in named):
        raise DamagedError("its sensor faults or anomalies name segments that it does not have")
    with codec.decoding("former ids"):
        dict(state.former_ids.successors)
    with codec.decoding("trips"):
        _validate_trips(state)
    fit_status(meta, None)
    describe_model("", state)
    if state.stream:
        _validate_forecaster(state.stream, len(ids))
    with codec.decoding("geometry"):
        for geometry in state.details.frame["geometry"].drop_nulls():
            orjson.loads(geometry)
    return state


def _validated_steps(state: State, fields: Mapping[str, bytes]) -> Iterator[str]:
    """The fields that the step index calls for."""
    for step, readings, _, sampled_at in state.step_index.table.tolist():
        with codec.decoding(field := f"means/{step}"):
            segments = codec.decode_means(fields[field]).segments
        if len(segments) != readings or segments[-1] >= len(state.segments):
            raise DamagedError(f"step {step} does not match the step index")
        yield field
        if sampled_at:
            with codec.decoding(field := f"samples/{step}"):
                sampled = codec.decode_samples(fields[field]).segments
            if (np.diff(sampled) < 0).any() or not np.isin(sampled, segments).all():
                raise DamagedError(f"the samples of step {step} do not match its means")
            yield field


def _validate_trips(state: State) -> None:
    """Check that the sample is one that posting could give, and that each model gives times."""
    trips = list(state.trips)
    redrawn = TripSample().including(trips)
    if [day[:2] for day in redrawn.days] != [day[:2] for day in state.trips.days]:
        raise DamagedError("its trips do not match their days")
    for trip in trips:
        if not (trip.segments and trip.seconds > 0 and all(map(state.is_known, trip.segments))):
            raise DamagedError("its trips name segments that it does not have, or take no time")
    for model in filter(None, state.trip_models):
        TripAccuracy.model_validate(model._asdict())
        if not (state.stream and is_sound(model)):
            raise DamagedError("what it learned from trips does not give a time")


def _validate_forecaster(stream: Stream, segments: int) -> None:
    """Check that the forecaster gives finite speeds, both now and after one more step."""
    following = stream.origin + 1
    for each in stream, stream.update({following: stream.open_step}, {}, origin=following):
        each.accuracy()
        forecast = each.forecast(np.array([1]), np.arange(segments), level=90)
        if each.segments > segments or not np.isfinite([forecast.speeds, *forecast.bounds]).all():
            raise DamagedError("its forecaster does not give a speed for each segment")
