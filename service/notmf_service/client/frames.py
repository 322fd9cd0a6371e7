"""Polars frames: from those of pandas or another library, and from a list of segments."""

import json
from typing import Any

import narwhals as nw
import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.schemas import Segment

SEGMENT_SCHEMA = pl.Schema(
    {
        "segment_id": pl.String(),
        "name": pl.String(),
        "geometry": pl.String(),
        "coverage": pl.Float64(),
        "free_flow": pl.Float64(),
        "last_timestamp": pl.Datetime("us", "UTC"),
        "last_speed": pl.Float64(),
        "length_m": pl.Float64(),
        "health": pl.String(),
        "set_aside": pl.Boolean(),
        "doubtful": pl.Boolean(),
        "road_class": pl.String(),
        "speed_limit_kmh": pl.Float64(),
    }
)


def segment_row(segment: Segment) -> tuple[object, ...]:
    last = segment.last_reading
    return (
        segment.segment_id,
        segment.name,
        json.dumps(segment.geometry) if segment.geometry else None,
        segment.coverage,
        segment.free_flow,
        last and last.timestamp,
        last and last.speed,
        segment.length_m,
        segment.health,
        segment.set_aside,
        segment.doubtful,
        segment.road_class,
        segment.speed_limit_kmh,
    )


def to_polars(frame: Any) -> pl.DataFrame:
    """An index of times or of named labels becomes columns. No pyarrow is needed."""
    if isinstance(frame, pl.DataFrame):
        return frame
    if nw.dependencies.is_pandas_dataframe(frame):
        if frame.index.dtype.kind == "M" and "timestamp" not in frame.columns:
            frame = frame.rename_axis("timestamp")
        is_labelled = any(name and name not in frame.columns for name in frame.index.names)
        frame = frame.reset_index(drop=not is_labelled).rename(columns=str)
    try:
        columns = nw.from_native(frame, eager_only=True).iter_columns()
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"The readings must be a pandas or polars frame: {error}") from None
    return pl.DataFrame([_column(column).alias(column.name) for column in columns])


def _column(column: nw.Series[Any]) -> pl.Series:
    if isinstance(kind := column.dtype, nw.Datetime):
        if not kind.time_zone:
            return pl.Series(column.to_numpy().astype("datetime64[us]"))
        naive = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _column(naive).dt.replace_time_zone("UTC")
    if kind.is_float():
        return pl.Series(column.to_numpy(), nan_to_null=True)
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return pl.Series([None if is_null else cell for cell, is_null in cells], strict=False)
