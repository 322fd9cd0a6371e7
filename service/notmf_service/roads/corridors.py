"""Corridors: named routes that are timed, and watched for congestion."""

from contextlib import suppress
from dataclasses import replace

from fastapi import APIRouter, Response
from pydantic import Field

from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.schemas import Corridor, CorridorList, CorridorStatus
from notmf_service.state.network import State
from notmf_service.steps.grid import now
from notmf_service.store.reader import Reader
from notmf_service.travel.lines import LineBody
from notmf_service.travel.road_speeds import RoadSpeeds
from notmf_service.travel.trips import Trip, lengths_of
from notmf_service.web.parameters import JsonRoute, Label, Name, SegmentId, TheStore

router = APIRouter(
    prefix="/v1/networks/{network}/corridors", tags=["travel"], route_class=JsonRoute
)


class CorridorBody(LineBody):
    segments: list[SegmentId] | None = Field(default=None, min_length=1, examples=[["a"]])
    alert_ratio: float = Field(
        default=1.5, gt=1, le=100, description="Alerts at this multiple of the free-flow time."
    )
    alert_within_minutes: int = Field(
        default=60, ge=0, le=1440, description="How far ahead departures are watched."
    )


@router.get("")
def list_corridors(network: Name, store: TheStore) -> CorridorList:
    """List the corridors, each with its current and its typical travel time."""
    state = store.state(network)
    listed = state.corridors.by_name.values()
    return CorridorList(corridors=[_status(store, network, state, each) for each in listed])


@router.put("/{name}", responses={201: {"model": Corridor, "description": "Created."}})
def put_corridor(
    network: Name, name: Label, body: CorridorBody, store: TheStore, response: Response
) -> Corridor:
    """Name a route, and have it watched for congestion."""
    if (body.segments is None) != body.has_line:
        raise InvalidInputError("give one of `segments`, `geometry` and `polyline`")
    ids = body.segments or body.matched(store.state(network).details)[0]
    watching = body.model_dump(include={"alert_ratio", "alert_within_minutes"})
    corridor = Corridor(name=name, segments=ids, **watching)

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, bool]:
        lengths_of(state, corridor.segments)
        known = state.corridors
        corridors = known.replaced_by([*known.by_name.values(), corridor])
        edit = None if corridors is known else Edit(replace(state, corridors=corridors))
        return edit, name not in known.by_name

    new, is_new = apply(store, network, change)
    response.status_code = 201 if is_new else 200
    return corridor.model_copy(update={"gaps": new.details.gaps(corridor.segments)})


@router.get("/{name}")
def get_corridor(network: Name, name: Label, store: TheStore) -> CorridorStatus:
    """One corridor, with its travel time now."""
    state = store.state(network)
    return _status(store, network, state, state.corridors.named(name, network=network))


@router.delete("/{name}", status_code=204)
def delete_corridor(network: Name, name: Label, store: TheStore) -> None:
    """Stop watching a corridor."""

    def change(state: State, _: EditedSteps) -> tuple[Edit, None]:
        return Edit(replace(state, corridors=state.corridors.without(name, network=network))), None

    apply(store, network, change)


def _status(store: Reader, network: str, state: State, corridor: Corridor) -> CorridorStatus:
    """The times are left out if a segment has no length, or the forecast does not reach now."""
    status = corridor.model_dump() | {"gaps": state.details.gaps(corridor.segments, corridor.gaps)}
    with suppress(ConflictError, InvalidInputError):
        trip = Trip(RoadSpeeds(store, network, state), corridor.segments).leaving(now())
        status |= trip.model_dump(
            include={"length_m", "free_flow_seconds", "closed", "set_aside", "doubtful"}
        )
        status |= {"seconds": trip.seconds[0], "typical_seconds": trip.typical_seconds[0]}
    return CorridorStatus(**status)
