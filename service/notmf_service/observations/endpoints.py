"""Endpoints to post, get and delete readings."""

import asyncio
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from notmf_service.exports.rows import MEDIA_TYPES, RowFormat
from notmf_service.monitoring.metrics import count_rows
from notmf_service.observations import export
from notmf_service.observations.deletion import delete_range
from notmf_service.observations.ingestion import ingest, ingest_in_group, is_small
from notmf_service.readings import ReadOptions
from notmf_service.schemas import Deletion, Receipt
from notmf_service.web.openapi import ReadingColumns, ReadingRecord, reference
from notmf_service.web.parameters import Instant, Name, RawBody, TheLimits, TheStore, listed_ids

router = APIRouter(prefix="/v1/networks/{network}/observations", tags=["readings"])

_COLUMNS = {"timestamp": "2024-05-06T08:00:00Z", "segment_ids": ["a", "b"], "speeds": [42.5, 18.0]}
_RECORDS = [{"segment_id": "a", "timestamp": "2024-05-06T08:20:00Z", "speed": 39.0}]
_BODIES = {
    "application/json": {
        "schema": {
            "anyOf": [
                reference(ReadingColumns),
                {"type": "array", "items": reference(ReadingRecord)},
            ]
        },
        "examples": {"columns": {"value": _COLUMNS}, "records": {"value": _RECORDS}},
    },
    "text/csv": {
        "schema": {"type": "string"},
        "example": "segment_id,timestamp,speed\nb,2024-05-06T09:00:00Z,21.5\n",
    },
    "application/vnd.apache.parquet": {"schema": {"type": "string", "format": "binary"}},
}


class Range(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: Instant
    end: Instant
    segments: list[str] | None = Field(default=None, description="Ids; all by default.")


class ReadingsQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: Instant | None = Field(default=None, description="The oldest step by default.")
    end: Instant | None = Field(default=None, description="Exclusive; no limit by default.")
    segments: list[str] | None = Field(default=None, description="Ids; all by default.")
    format: RowFormat = "rows"


@router.get(
    "",
    response_model=list[ReadingRecord],
    responses={200: {"content": {media: {} for media in MEDIA_TYPES.values()}}},
)
def get_observations(
    network: Name, query: Annotated[ReadingsQuery, Query()], request: Request, store: TheStore
) -> StreamingResponse:
    """The stored readings, with no estimates: a row for each segment and step."""
    state, chosen = store.state(network), None
    if ids := listed_ids(query.segments or [], state.is_known):
        state.require_known(ids)
        chosen = state.segments.select([i for i in ids if i in state.segments.numbers])[1]
    steps = export.held_between(state, query.start, query.end)
    request.state.budget.admit_work(len(steps) * len(state.segments))
    parts = export.tables(store, network, state, steps, chosen)
    parts = chain([next(parts)], parts)  # A failure of the first can still be given a status.
    return StreamingResponse(
        export.as_one_file(parts, query.format), media_type=MEDIA_TYPES[query.format]
    )


@router.post("", openapi_extra={"requestBody": {"required": True, "content": _BODIES}})
async def post_observations(
    network: Name,
    options: Annotated[ReadOptions, Query()],
    body: RawBody,
    store: TheStore,
    limits: TheLimits,
) -> Receipt:
    """Add live or past readings. The reply comes once they are stored and in the forecast."""
    batch = store, network, body, options
    if is_small(body):
        receipt = await asyncio.wrap_future(ingest_in_group(*batch, limits=limits))
    else:
        receipt = await run_in_threadpool(ingest, *batch, limits=limits)
    count_rows(network, receipt)
    return receipt


@router.delete("")
def delete_observations(
    network: Name, span: Annotated[Range, Query()], store: TheStore
) -> Deletion:
    """Delete readings in steps that begin from `start` and before `end`, for `segments` or all."""
    ids = None
    if span.segments is not None:
        ids = listed_ids(span.segments, store.state(network).segments.numbers.__contains__)
    return delete_range(store, network, span.start, span.end, ids)
