"""Endpoints for travel times."""

from dataclasses import replace
from typing import Annotated, Self
from unicodedata import normalize

from fastapi import APIRouter, Body, Query, Request
from pydantic import BaseModel, ConfigDict, Field, model_validator

from notmf_service.schemas import TravelTimes
from notmf_service.state.network import State
from notmf_service.steps.grid import now
from notmf_service.travel.trips import Trip
from notmf_service.web.parameters import (
    Instant,
    InstantOrNow,
    JsonRoute,
    Level,
    Name,
    SegmentId,
    TheStore,
    listed_ids,
)

router = APIRouter(prefix="/v1/networks/{network}", tags=["travel"], route_class=JsonRoute)


class TripQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    segments: list[str] | None = Field(default=None, description="Ids, in driving order.")
    corridor: str | None = Field(default=None, description="A corridor to use as the route.")
    depart: InstantOrNow | None = Field(default=None, description="`now` by default.")
    until: Instant | None = Field(default=None, description="Departs every step until then.")
    arrive_by: Instant | None = Field(default=None, description="Finds the latest departure.")
    level: Level | None = Field(default=None, description="Adds bounds for this percent of trips.")

    @model_validator(mode="after")
    def _asks_one_question(self) -> Self:
        if (self.segments is None) == (self.corridor is None):
            raise ValueError("give either `segments` or `corridor`")
        if self.until and self.arrive_by:
            raise ValueError("give either `until` or `arrive_by`")
        return self

    def ids(self, state: State) -> list[str]:
        return listed_ids(self.segments or [], state.is_known)


class TripBody(TripQuery):
    segments: list[SegmentId] | None = None

    def ids(self, state: State) -> list[str]:
        return self.segments or []


@router.get("/travel-times")
def get_travel_times(
    network: Name, query: Annotated[TripQuery, Query()], request: Request, store: TheStore
) -> TravelTimes:
    """How long a trip takes, using each segment's speed at the time the vehicle reaches it."""
    state = store.state(network)
    trip = Trip(
        store, network, state, query.ids(state), query.level, request.state.budget.admit_work
    )
    if query.corridor is not None:
        corridor = state.corridors.named(normalize("NFC", query.corridor), network=network)
        trip = replace(trip, segments=corridor.segments, remembered_gaps=corridor.gaps)
    depart = now() if query.depart == "now" else query.depart
    if query.arrive_by:
        return trip.arriving_by(query.arrive_by, earliest=depart)
    return trip.leaving(depart or now(), query.until)


@router.post("/travel-times")
def post_travel_times(
    network: Name,
    query: Annotated[TripBody, Body(examples=[{"segments": ["a"], "level": 90}])],
    request: Request,
    store: TheStore,
) -> TravelTimes:
    """Get travel times with the options in the body, which suits long routes."""
    return get_travel_times(network, query, request, store)
