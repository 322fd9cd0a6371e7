"""A frame of readings as a request body."""

import io

import polars as pl

# No CSV reader trims, unquotes or unguards an id like these.
_PLAIN_ID = r"^\w([\w .:/+-]*\w)?$"


def encode(readings: pl.DataFrame) -> tuple[bytes, str]:
    """The body and its media type.

    CSV is quicker at any size, as the service starts a process to decode Parquet. Parquet is for
    frames whose types or ids text might not carry exactly.
    """
    body = io.BytesIO()
    if _survives_as_text(readings):
        in_utc = readings.with_columns(pl.col("timestamp").dt.convert_time_zone("UTC"))
        in_utc.write_csv(body, datetime_format="%Y-%m-%dT%H:%M:%S%.fZ")
        return body.getvalue(), "text/csv"
    readings.write_parquet(body)
    return body.getvalue(), "application/vnd.apache.parquet"


def _survives_as_text(readings: pl.DataFrame) -> bool:
    types = readings.schema
    return (
        set(types) == {"segment_id", "timestamp", "speed"}
        and types["segment_id"] == pl.String
        and types["timestamp"] == pl.Datetime
        and getattr(types["timestamp"], "time_zone", None) is not None
        and types["speed"].is_numeric()
        and readings["segment_id"].str.contains(_PLAIN_ID).all()
    )
