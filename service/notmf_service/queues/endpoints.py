"""Endpoints for queues and bottlenecks."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

import orjson
import polars as pl
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from notmf_service.exports import geojson
from notmf_service.exports.rows import TIMESTAMP, write_csv
from notmf_service.forecasts.speeds import steps_between
from notmf_service.queues.bottlenecks import bottlenecks
from notmf_service.queues.finder import QueueFinder
from notmf_service.queues.report import queues_at
from notmf_service.schemas import Bottlenecks, Queue, Queues
from notmf_service.state.graph import RoadGraph, Way
from notmf_service.state.network import State
from notmf_service.steps.grid import now
from notmf_service.units import Unit, conversion
from notmf_service.web.parameters import BoundingBox, Instant, InstantOrNow, Name, TheStore, box_of

router = APIRouter(prefix="/v1/networks/{network}", tags=["queues"])

_REPLIES: dict[int | str, dict[str, object]] = {
    200: {"content": {"text/csv": {}, geojson.MEDIA_TYPE: {}}}
}
_USUAL_RANGE = timedelta(weeks=4)


class _Listing(BaseModel):
    model_config = ConfigDict(extra="forbid")

    bbox: BoundingBox | None = None
    limit: int | None = Field(default=None, ge=1, description="How many to give; all by default.")
    format: Literal["json", "csv", "geojson"] = "json"

    def within(self, state: State) -> set[str] | None:
        return state.details.within(box) if (box := box_of(self.bbox)) else None


class QueuesQuery(_Listing):
    at: InstantOrNow | None = Field(default=None, description="`now` by default.")
    unit: Unit | None = Field(default=None, description="The network's own by default.")


class BottlenecksQuery(_Listing):
    start: Instant | None = Field(default=None, description="Four weeks before `end` by default.")
    end: Instant | None = Field(default=None, description="Exclusive; no limit by default.")


@router.get("/queues", response_model=Queues, responses=_REPLIES)
def get_queues(
    network: Name, query: Annotated[QueuesQuery, Query()], request: Request, store: TheStore
) -> Response:
    """Each run of joined, congested segments at a past or future time, the longest delay first."""
    state, instant = store.state(network), query.at if isinstance(query.at, datetime) else now()
    [at], unit = steps_between(network, state, instant, instant), query.unit
    finder = QueueFinder(store, network, state, at, request.state.budget.admit_work)
    unit = unit or state.meta.settings.unit
    found = queues_at(finder, query.within(state))[: query.limit]
    table = found.select(*Queue.model_fields).with_columns(
        (pl.col("speed") * conversion("m/s", unit)).round(2),
        pl.selectors.datetime().dt.strftime(TIMESTAMP),
    )
    if query.format == "geojson":
        shapes = [_shape(finder, segments) for segments in found["segments"]]
        return Response(geojson.of_shapes(table, shapes), media_type=geojson.MEDIA_TYPE)
    if query.format == "csv":
        table = table.with_columns(pl.col("segment_ids").list.join(" "))
        return Response(write_csv(table), media_type="text/csv")
    return _json(finder, at=at, unit=unit, stale=state.meta.is_stale, queues=table)


@router.get("/bottlenecks", response_model=Bottlenecks, responses=_REPLIES)
def get_bottlenecks(
    network: Name, query: Annotated[BottlenecksQuery, Query()], request: Request, store: TheStore
) -> Response:
    """The heads of the queues that the readings show over a range, the greatest impact first."""
    state = store.state(network)
    grid, origin = state.meta.grid, state.serving(network)[1]
    stop = origin + grid.length
    start, end = grid.past_range(query.start, query.end, stop, _USUAL_RANGE)
    first = max(grid.floor(start), state.meta.totals.oldest or origin)
    finder = QueueFinder(store, network, state, first, request.state.budget.admit_work)
    steps = max(-((first - min(end, stop)) // grid.length), 0)
    table = bottlenecks(finder, steps, query.within(state))[: query.limit]
    if query.format == "geojson":
        shapes = state.details.frame["geometry"].gather(
            [state.details.ids[i] for i in table["head"]]
        )
        return Response(geojson.of_shapes(table, shapes), media_type=geojson.MEDIA_TYPE)
    if query.format == "csv":
        return Response(write_csv(table), media_type="text/csv")
    return _json(finder, start=first, end=finder.time_of(steps), bottlenecks=table)


def _json(finder: QueueFinder, **fields: object) -> Response:
    def rows(table: pl.DataFrame) -> orjson.Fragment:
        return orjson.Fragment(table.write_json())

    reply = {"network": finder.name, "version": finder.state.meta.version} | fields
    return Response(orjson.dumps(reply, rows, orjson.OPT_UTC_Z), media_type="application/json")


def _shape(finder: QueueFinder, segments: pl.Series) -> str | None:
    """One line along a queue. Segments that are points are joined up."""
    graph: RoadGraph = finder.state.details.graph
    if graph.has_line[rows := segments.to_numpy()].any():
        line = graph.line(Way(rows))
    elif not len(line := finder.state.details.first_points(rows).tolist()):
        return None
    kind, coordinates = ("LineString", line) if len(line) > 1 else ("Point", line[0])
    return orjson.dumps({"type": kind, "coordinates": coordinates}).decode()
