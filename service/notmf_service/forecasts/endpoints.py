"""Endpoints for forecasts, current speeds and past estimates."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field, StrictInt

from notmf_service.errors import InvalidInputError
from notmf_service.exports import geojson
from notmf_service.exports.rows import MEDIA_TYPES, RowFormat
from notmf_service.exports.valhalla import valhalla_files
from notmf_service.forecasts import ahead as forecasts
from notmf_service.forecasts import speeds
from notmf_service.forecasts.estimates import estimates
from notmf_service.forecasts.replies import table_reply
from notmf_service.schemas import Estimates, Forecast, Speeds
from notmf_service.state.network import State
from notmf_service.steps.grid import now
from notmf_service.units import Unit
from notmf_service.web.parameters import (
    BoundingBox,
    Instant,
    InstantOrNow,
    JsonRoute,
    Level,
    Name,
    RawBody,
    TheStore,
    box_of,
    listed_ids,
)

router = APIRouter(prefix="/v1/networks/{network}", tags=["forecasts"], route_class=JsonRoute)

_REPLIES: dict[int | str, dict[str, Any]] = {
    200: {"content": {media: {} for media in (*MEDIA_TYPES.values(), geojson.MEDIA_TYPE)}},
    304: {"description": "The ETag still holds."},
}
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_FEW_SEGMENTS, _FEW_STEPS = 500, 24
_ROWS = list[dict[str, Any]]


class Selection(BaseModel):
    model_config = ConfigDict(extra="forbid")

    segments: list[str] | None = Field(default=None, description="Ids; all by default.")
    unit: Unit | None = Field(default=None, description="The network's own by default.")
    bbox: BoundingBox | None = None
    unknown: Literal["refuse", "skip"] = Field(
        default="refuse", description="What to do with ids that the network lacks."
    )

    def chosen(
        self, state: State, *, described: bool = True
    ) -> tuple[Sequence[str] | None, list[str] | None]:
        """The ids to serve and those skipped. `described` allows ids that have details only."""
        ids, skipped = self.ids(state), None
        if self.unknown == "skip":
            has = state.is_known if described else state.segments.numbers.__contains__
            skipped = [i for i in ids or () if not has(i)]
            ids = ids and list(filter(has, ids))
        return state.in_box(ids, box) if (box := box_of(self.bbox)) else ids, skipped

    def closable(self, state: State) -> Sequence[str]:
        """The chosen segments that a closure names, whether or not they have readings."""
        listed, ids = state.closures.by_segment, self.ids(state)
        ids = list(listed) if ids is None else [i for i in ids if i in listed]
        return state.in_box(ids, box) if (box := box_of(self.bbox)) else ids

    def ids(self, state: State) -> Sequence[str] | None:
        def is_id(value: str) -> bool:
            return "," not in value or value in state.segments.numbers

        return listed_ids(self.segments or [], is_id) or None


class ForecastQuery(Selection):
    format: Literal["json", RowFormat, "osrm", "geojson"] = "json"
    horizon: int | None = Field(
        default=None,
        ge=1,
        description="Steps ahead, up to a week. The default is 6, or 1 for `osrm` and `geojson`, "
        "which return only the last step.",
    )
    level: float | None = Field(
        default=None,
        gt=0,
        lt=100,
        description="Adds bounds that should hold this percentage of readings.",
    )
    keep_weights: bool = Field(default=False, description="For `osrm`: change times, not routes.")


class ForecastBody(ForecastQuery):
    segments: list[str | StrictInt] | None = None  # type: ignore[assignment]

    def ids(self, state: State) -> Sequence[str] | None:
        return None if self.segments is None else list(map(str, self.segments))


class SpeedsQuery(Selection):
    format: Literal["json", RowFormat, "geojson"] = "json"
    at: InstantOrNow | None = Field(default=None, description="`now` by default.")
    start: InstantOrNow | None = Field(default=None, description="`now`, if only `end` is given.")
    end: InstantOrNow | None = Field(default=None, description="Exclusive; `now` by default.")
    level: Level | None = Field(default=None, description="Adds bounds, as in a forecast.")
    typical: bool = Field(default=False, description="Adds the usual speeds for those times.")

    def span(self) -> tuple[datetime, datetime]:
        is_range, present = self.start or self.end, now()
        if is_range and (self.at or self.format == "geojson"):
            raise InvalidInputError("`at` and GeoJSON are for one step: drop `start` and `end`")
        ends = (self.start, self.end) if is_range else (self.at, self.at)
        start, end = (each if isinstance(each, datetime) else present for each in ends)
        return start, end


class EstimatesQuery(Selection):
    format: Literal["json", RowFormat] = "json"
    start: Instant | None = Field(default=None, description="A day before `end` by default.")
    end: Instant | None = Field(default=None, description="Exclusive; no limit by default.")


@router.get("/forecast", response_model=Forecast | _ROWS, responses=_REPLIES)
async def get_forecast(
    network: Name, query: Annotated[ForecastQuery, Query()], request: Request
) -> Response:
    """Forecast speeds for the steps after the origin, which is the newest step received."""
    state = await request.state.async_reader.state(network)
    choose, routing = partial(query.chosen, state), query.format == "osrm"
    ids, skipped = await run_in_threadpool(choose) if query.bbox else choose()
    horizon = query.horizon or (1 if query.format in ("osrm", "geojson") else 6)
    table = partial(
        forecasts.forecast,
        network,
        state,
        horizon=horizon,
        segments=ids,
        unit="km/h" if routing else query.unit,
        level=query.level,
        admit=request.state.budget.admit_reply,
        prefetch=request.state.budget.capacity.prefetch,
    )
    reply = partial(
        table_reply,
        request,
        network,
        state,
        query,
        query.format,
        table,
        skipped,
        keep_weights=query.keep_weights,
        closable=partial(query.closable, state),
    )
    count = len(state.segments if ids is None else ids)
    if query.format == "json" and count <= _FEW_SEGMENTS and horizon <= _FEW_STEPS:
        return reply()  # A small reply takes less time than handing over to a thread.
    return await run_in_threadpool(reply)


@router.post("/forecast", response_model=Forecast | _ROWS, responses=_REPLIES)
async def post_forecast(
    network: Name,
    request: Request,
    query: Annotated[
        ForecastBody | None,
        Body(openapi_examples={"example": {"value": {"segments": ["a", "b"], "horizon": 3}}}),
    ] = None,
) -> Response:
    """Get a forecast with the options in the body, which suits long lists of segments."""
    return await get_forecast(network, query or ForecastBody(), request)


@router.get("/speeds", response_model=Speeds | _ROWS, responses=_REPLIES)
def get_speeds(
    network: Name, query: Annotated[SpeedsQuery, Query()], request: Request, store: TheStore
) -> Response:
    """Speeds now, or at any time from the oldest step kept to a week past the origin."""
    state = store.state(network)
    (ids, skipped), steps = query.chosen(state), speeds.steps_between(network, state, *query.span())
    table = partial(
        speeds.speeds_at,
        store,
        network,
        state,
        steps,
        segments=ids,
        unit=query.unit,
        level=query.level,
        admit=request.state.budget.admit_reply,
        admit_work=request.state.budget.admit_work,
        typical=query.typical,
    )
    question = query.model_copy(update={"start": steps[0], "end": steps[-1]})  # for the ETag
    return table_reply(request, network, state, question, query.format, table, skipped)


@router.post(
    "/valhalla",
    response_class=Response,
    responses={200: {"content": _FILE}},
    openapi_extra={"requestBody": {"content": _FILE}},
)
def export_valhalla(network: Name, body: RawBody, request: Request, store: TheStore) -> Response:
    """The coming week as a zip of Valhalla's predicted traffic. The body is any way_edges.txt."""
    admit = request.state.budget.admit_work
    content, omitted = valhalla_files(network, state := store.state(network), body, admit)
    headers = {
        "Omitted-Segments": str(omitted),
        "Set-Aside-Segments": str(state.count_set_aside(state.segments.select(None)[1])),
    }
    return Response(content, headers=headers, media_type="application/octet-stream")


@router.get("/estimates", response_model=Estimates | _ROWS, responses=_REPLIES)
def get_estimates(
    network: Name, query: Annotated[EstimatesQuery, Query()], request: Request, store: TheStore
) -> Response:
    """Past steps: each reading, and the model's estimate where there was none."""
    state = store.state(network)
    ids, skipped = query.chosen(state, described=False)
    table = partial(
        estimates,
        store,
        network,
        state,
        start=query.start,
        end=query.end,
        segments=ids,
        unit=query.unit,
        admit=request.state.budget.admit_reply,
        admit_work=request.state.budget.admit_work,
    )
    return table_reply(request, network, state, query, query.format, table, skipped)
