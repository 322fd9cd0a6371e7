"""Tables as one row for each segment and time, sorted by time."""

import io
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

RowFormat = Literal["rows", "csv", "parquet", "arrow"]

MEDIA_TYPES: dict[RowFormat, str] = {
    "rows": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "arrow": "application/vnd.apache.arrow.stream",
}
TIMESTAMP = "%Y-%m-%dT%H:%M:%S%.fZ"

# Leading apostrophes are guarded too, so that the reader can always take exactly one off.
_FORMULA = r"^('*[=+\-@\t\r])"


def tidy(
    ids: Sequence[str], timestamps: Sequence[datetime], matrices: Mapping[str, NDArray[Any]]
) -> pl.DataFrame:
    times, segments = np.indices((len(timestamps), len(ids))).reshape(2, -1)
    values = pl.DataFrame({name: matrix.T.ravel() for name, matrix in matrices.items()})
    return values.select(
        pl.Series("segment_id", ids, pl.String).gather(segments),
        pl.Series("timestamp", timestamps, pl.Datetime("us", "UTC")).gather(times),
        pl.selectors.float().cast(pl.Float64).round(2),
        pl.selectors.boolean(),
    ).rename({"speeds": "speed"})


def write(frame: pl.DataFrame, form: RowFormat) -> bytes:
    match form:
        case "rows":
            spelled = frame.with_columns(pl.col("timestamp").dt.strftime(TIMESTAMP))
            return _written(spelled.write_json)
        case "csv":
            return write_csv(frame)
        case "parquet":
            return _written(frame.write_parquet)
        case "arrow":
            oldest = pl.CompatLevel.oldest()  # string views are new to many Arrow readers
            return _written(lambda file: frame.write_ipc_stream(file, compat_level=oldest))


def _written(writer: Callable[[io.BytesIO], object]) -> bytes:
    writer(file := io.BytesIO())
    return file.getvalue()


def write_csv(frame: pl.DataFrame, *, header: bool = True) -> bytes:
    """An id or a name that would run as a formula gets an apostrophe before it."""
    guarded = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1"))
    return guarded.write_csv(include_header=header, datetime_format=TIMESTAMP).encode()
