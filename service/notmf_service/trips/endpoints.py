"""Endpoints to post finished trips, to see what was learned from them, and to forget them."""

from dataclasses import replace
from typing import get_args

from fastapi import APIRouter

from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.schemas import TripAccuracy, Trips, TripSkipReason, TripsReceipt
from notmf_service.state.network import State
from notmf_service.state.trip_model import TripModels
from notmf_service.state.trip_sample import TripSample
from notmf_service.trips.placing import placed
from notmf_service.trips.reading import read_trips
from notmf_service.web.openapi import TripRecord, reference
from notmf_service.web.parameters import Name, RawBody, TheLimits, TheStore

router = APIRouter(prefix="/v1/networks/{network}/trips", tags=["travel"])

_BODIES = {
    "application/json": {
        "schema": {"type": "array", "items": reference(TripRecord)},
        "example": [{"depart": "2024-05-06T08:00:00Z", "seconds": 95, "segments": ["a", "b"]}],
    },
    "text/csv": {
        "schema": {"type": "string"},
        "example": "depart,seconds,from_lon,from_lat,to_lon,to_lat\n"
        "2024-05-06T08:10:00Z,80,10.203,56.153,10.209,56.157\n",
    },
    "application/vnd.apache.parquet": {"schema": {"type": "string", "format": "binary"}},
}


@router.post("", openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
def post_trips(network: Name, body: RawBody, store: TheStore, limits: TheLimits) -> TripsReceipt:
    """Add finished trips. Each fit learns door-to-door times from a sample of them."""
    timezone = store.metadata(network).settings.timezone
    posted = read_trips(body, timezone=timezone, limit=limits.max_unpacked_bytes)

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, dict[TripSkipReason, int]]:
        trips, skipped = placed(posted.rows, state)
        sample = state.trips.including(trips)
        return None if sample is state.trips else Edit(replace(state, trips=sample)), skipped

    state, skipped = apply(store, network, change, is_frequent=True)
    return TripsReceipt(
        accepted=len(posted.rows) - sum(skipped.values()),
        skipped=dict.fromkeys(get_args(TripSkipReason), 0)
        | {**skipped, "malformed": len(posted.malformed)},
        kept=len(state.trips),
        version=state.meta.version,
        warnings=posted.malformed[:1],
    )


@router.get("")
def get_trips(network: Name, store: TheStore) -> Trips:
    """How many trips are kept, and how well the last fit timed those that it held out."""
    state = store.state(network)
    routes, paths = (
        TripAccuracy.model_validate(model._asdict()) if model else None
        for model in state.trip_models
    )
    kept, version = len(state.trips), state.meta.version
    return Trips(network=network, version=version, kept=kept, routes=routes, paths=paths)


@router.delete("", status_code=204)
def delete_trips(network: Name, store: TheStore) -> None:
    """Forget the trips, and what was learned from them."""

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, None]:
        if not (state.trips or any(state.trip_models)):
            return None, None
        meta = state.meta.replace(trips_deleted=state.meta.version + 1)
        return Edit(replace(state, meta=meta, trips=TripSample(), trip_models=TripModels())), None

    apply(store, network, change)
