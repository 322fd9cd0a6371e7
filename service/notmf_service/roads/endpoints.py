"""Endpoints for segments: their details, and map updates."""

import io
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, Body, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from notmf_service.exports import geojson
from notmf_service.readings import TableOptions
from notmf_service.roads import map_updates, segments
from notmf_service.schemas import Removal, Renaming, SegmentPage, SegmentsReceipt
from notmf_service.web.encoding import to_json
from notmf_service.web.openapi import FeatureCollection, reference
from notmf_service.web.parameters import (
    BoundingBox,
    JsonRoute,
    Name,
    RawBody,
    SegmentId,
    TheLimits,
    TheStore,
    box_of,
    listed_ids,
)

router = APIRouter(prefix="/v1/networks/{network}/segments", tags=["segments"])

_MOST_LISTED = 100_000
_PARQUET = "application/vnd.apache.parquet"
_LINE = {"type": "LineString", "coordinates": [[10.203, 56.153], [10.209, 56.157]]}
_FEATURE = {"type": "Feature", "properties": {"segment_id": "a", "name": "Quay"}, "geometry": _LINE}
_BODIES = {
    "application/geo+json": {
        "schema": reference(FeatureCollection),
        "example": {"type": "FeatureCollection", "features": [_FEATURE]},
    },
    "text/csv": {"schema": {"type": "string"}, "example": "segment_id,lat,lon\nb,56.15,10.21\n"},
}
_PROPERTIES = pl.Schema(
    {"segment_id": pl.String(), "health": pl.String(), "timestamp": pl.Datetime("us", "UTC")}
    | dict.fromkeys(("speed", "free_flow", "ratio", "coverage", "length_m"), pl.Float64())
)


class SegmentQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    search: str = Field(default="", max_length=256, description="Part of an id or a name.")
    offset: int = Field(default=0, ge=0, le=10**9)
    limit: int = Field(
        default=1000, ge=1, le=_MOST_LISTED, description="GeoJSON defaults to the maximum."
    )
    bbox: BoundingBox | None = None
    format: Literal["json", "geojson", "parquet"] = Field(
        default="json", description="`parquet` gives all details of all segments, as a map."
    )


@router.put("", openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
def put_segments(
    network: Name,
    options: Annotated[TableOptions, Query()],
    body: RawBody,
    store: TheStore,
    limits: TheLimits,
) -> SegmentsReceipt:
    """Replace all details of the segments in a GeoJSON file or a table. Others stay as they are."""
    return segments.describe_segments(store, network, body, options, limits=limits)


@router.patch("", openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
def patch_segments(
    network: Name,
    options: Annotated[TableOptions, Query()],
    body: RawBody,
    store: TheStore,
    limits: TheLimits,
) -> SegmentsReceipt:
    """Add or change the details that a GeoJSON file or a table gives, and keep the rest."""
    return segments.describe_segments(
        store, network, body, options, keep_others=True, limits=limits
    )


@router.get(
    "",
    response_model=SegmentPage,
    responses={200: {"content": {geojson.MEDIA_TYPE: {}, _PARQUET: {}}}},
)
def get_segments(
    network: Name, query: Annotated[SegmentQuery, Query()], request: Request, store: TheStore
) -> Response:
    """List segments with their names, geometry, coverage, health and last reading."""
    state, is_map = store.state(network), query.format == "geojson"
    if query.format == "parquet":
        state.details.frame.write_parquet(file := io.BytesIO())
        return Response(file.getvalue(), media_type=_PARQUET)
    limit = _MOST_LISTED if is_map and "limit" not in request.query_params else query.limit
    page = segments.list_segments(
        network,
        state,
        search=query.search,
        offset=query.offset,
        limit=limit,
        bbox=box_of(query.bbox),
    )
    if not is_map:
        return Response(to_json(page), media_type="application/json")
    rows = pl.DataFrame(list(map(_flat, page["segments"])), _PROPERTIES)
    content = geojson.feature_collection(rows, state.details.frame)
    return Response(content, media_type=geojson.MEDIA_TYPE)


def _flat(segment: dict[str, Any]) -> dict[str, Any]:
    row = segment | (segment["last_reading"] or {})
    if segment["last_reading"]:
        row["ratio"] = round(row["speed"] / row["free_flow"], 2)
    return {name: row.get(name) for name in _PROPERTIES}


@router.delete("")
def delete_segments(
    network: Name, ids: Annotated[list[str], Query(alias="segments")], store: TheStore
) -> Removal:
    """Remove segments, with their readings and details."""
    listed = listed_ids(ids, store.state(network).is_known)
    return map_updates.remove_segments(store, network, listed)


def rename_segments(
    network: Name,
    ids: Annotated[dict[str, SegmentId], Body(examples=[{"a": "a2"}])],
    store: TheStore,
    merge: Annotated[
        bool,
        Query(description="Join both ids' histories. The new id's readings win a clash."),
    ] = False,
) -> Renaming:
    """Rename segments, as `{"old id": "new id"}`. Closures and corridors get the new ids too."""
    return map_updates.rename_segments(store, network, ids, merge=merge)


router.add_api_route("/rename", rename_segments, methods=["POST"], route_class_override=JsonRoute)
