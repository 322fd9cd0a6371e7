"""The API's list of segments as a frame."""

import json
from collections.abc import Sequence

import polars as pl

from notmf_service.schemas import Segment

_SCHEMA = pl.Schema(
    {
        "segment_id": pl.String(),
        "name": pl.String(),
        "geometry": pl.String(),
        "coverage": pl.Float64(),
        "free_flow": pl.Float64(),
        "last_timestamp": pl.Datetime("us", "UTC"),
        "last_speed": pl.Float64(),
    }
)


def segment_frame(segments: Sequence[Segment]) -> pl.DataFrame:
    return pl.DataFrame([_row(segment) for segment in segments], _SCHEMA, orient="row")


def _row(segment: Segment) -> tuple[object, ...]:
    last = segment.last_reading
    return (
        segment.segment_id,
        segment.name,
        json.dumps(segment.geometry) if segment.geometry else None,
        segment.coverage,
        segment.free_flow,
        last and last.timestamp,
        last and last.speed,
    )
