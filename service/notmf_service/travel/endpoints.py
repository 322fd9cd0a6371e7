"""Endpoints for routes and travel times."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Self
from unicodedata import normalize

from fastapi import APIRouter, Body, Query, Request
from pydantic import BaseModel, ConfigDict, Field, model_validator

from notmf_service.errors import InvalidInputError
from notmf_service.schemas import QuickestRoute, TravelTimes
from notmf_service.state.network import State
from notmf_service.steps.grid import now
from notmf_service.travel.lines import LineBody
from notmf_service.travel.road_speeds import MapSpeeds, RoadSpeeds
from notmf_service.travel.routes import Journey, Point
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


class When(BaseModel):
    model_config = ConfigDict(extra="forbid")

    depart: InstantOrNow | None = Field(default=None, description="`now` by default.")
    until: Instant | None = Field(default=None, description="Departs every step until then.")
    arrive_by: Instant | None = Field(default=None, description="Finds the latest departure.")
    level: Level | None = Field(default=None, description="Adds bounds for this percent of trips.")

    @model_validator(mode="after")
    def _asks_one_question(self) -> Self:
        if self.until and self.arrive_by:
            raise ValueError("give either `until` or `arrive_by`")
        return self

    @property
    def departure(self) -> datetime | None:
        return now() if self.depart == "now" else self.depart


class TripQuery(When):
    segments: list[str] | None = Field(default=None, description="Ids, in driving order.")
    corridor: str | None = Field(default=None, description="A corridor to use as the route.")

    def trip(self, speeds: RoadSpeeds) -> Trip:
        if (self.segments is None) == (self.corridor is None):
            raise InvalidInputError("give either `segments` or `corridor`")
        if self.corridor is None:
            model = speeds.state.trip_models.paths
            return Trip(speeds, self.ids(speeds.state), self.level, model=model)
        # A corridor is a stretch of road with no doors, so it is timed by its speeds alone.
        corridor = speeds.state.corridors.named(
            normalize("NFC", self.corridor), network=speeds.name
        )
        return Trip(speeds, corridor.segments, self.level, corridor.gaps)

    def ids(self, state: State) -> list[str]:
        return listed_ids(self.segments or [], state.is_known)


class TripBody(TripQuery, LineBody):
    segments: list[SegmentId] | None = None

    def trip(self, speeds: RoadSpeeds) -> Trip:
        if not self.has_line:
            return super().trip(speeds)
        if self.segments is not None or self.corridor is not None:
            raise InvalidInputError("give either a line, `segments` or `corridor`")
        ids, way = self.matched(speeds.state.details)
        model = speeds.state.trip_models.paths
        return Trip(speeds, ids, self.level, start=way.start, end=way.end, model=model)

    def ids(self, state: State) -> list[str]:
        return self.segments or []


class RouteQuery(When):
    start: str = Field(alias="from", description="`longitude,latitude`", examples=["10.203,56.153"])
    end: str = Field(alias="to", description="`longitude,latitude`", examples=["10.209,56.157"])
    level: Level = Field(default=90, description="The percent of trips within the bounds.")


@router.get("/route")
def get_route(
    network: Name, query: Annotated[RouteQuery, Query()], request: Request, store: TheStore
) -> QuickestRoute:
    """The quickest way between two points, round any closure, and how long it takes."""
    state = store.state(network)
    kind = RoadSpeeds if len(state.step_index) else MapSpeeds
    speeds = kind(store, network, state, request.state.budget.admit_work)
    journey = Journey(speeds, _point(query.start, "from"), _point(query.end, "to"), query.level)
    if query.arrive_by:
        return journey.arriving_by(query.arrive_by, earliest=query.departure)
    return journey.leaving(query.departure or now(), query.until)


@router.get("/travel-times")
def get_travel_times(
    network: Name, query: Annotated[TripQuery, Query()], request: Request, store: TheStore
) -> TravelTimes:
    """How long a trip takes, using each segment's speed at the time the vehicle reaches it."""
    state = store.state(network)
    trip = query.trip(RoadSpeeds(store, network, state, request.state.budget.admit_work))
    if query.arrive_by:
        return trip.arriving_by(query.arrive_by, earliest=query.departure)
    return trip.leaving(query.departure or now(), query.until)


@router.post("/travel-times")
def post_travel_times(
    network: Name,
    query: Annotated[TripBody, Body(examples=[{"segments": ["a"], "level": 90}])],
    request: Request,
    store: TheStore,
) -> TravelTimes:
    """Get travel times with the options in the body, for a long route or along a line."""
    return get_travel_times(network, query, request, store)


def _point(text: str, name: str) -> Point:
    advice = "give `longitude,latitude` in degrees"
    with suppress(ValueError):
        lon, lat = map(float, text.split(","))
        if abs(lon) <= 180 and abs(lat) <= 90:
            return lon, lat
        if abs(lon) <= 90 and abs(lat) <= 180:
            advice = "its latitude and longitude look swapped, so give the longitude first"
    raise InvalidInputError(f"`{name}` is {text!r:.60}: {advice}")
