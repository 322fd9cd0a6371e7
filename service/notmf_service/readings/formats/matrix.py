"""The paper's `.npz` matrices: a row for each segment, a column for each hour, 0 for missing."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.lib import format as npy

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.source import Source
from notmf_service.readings.spellings import is_iso, parse_stamp
from notmf_service.readings.table import Document, Table, option, quoted

_CELLS_AT_ONCE = 500_000
_MOST_HOURS = 1_000_000


def open_matrix(source: Source, *, start: str | None, hours_before: int) -> Document:
    """Segments are named by their row, from "0". A `start` with no offset counts local hours."""
    first = parse_stamp(start, None) if start and is_iso(start) else None
    if first is None:
        raise InvalidInputError(
            f"A matrix has no timestamps, and its start is {quoted(start or 'not given')}. "
            f"Give the time of its first column, like 2019-01-01T00:00, with {option('start')}."
        )
    with source.open() as (stream, _):
        shape, by_column, dtype = _read_header(stream)
    if len(shape) != 2 or dtype.kind not in "fiu" or min(shape) < 1 or shape[1] > _MOST_HOURS:
        raise InvalidInputError(
            f"The array holds {dtype} in the shape {shape}. Save numbers, as segments x hours."
        )
    segments, hours = shape
    source.refuse_beyond_limit(segments * hours * 8)
    times = _hours_from(first + timedelta(hours=hours_before), hours)

    def tables(_: Sequence[str]) -> Iterator[Table]:
        with source.open() as (stream, _packed):
            _read_header(stream)
            for done in range(0, segments * hours, _CELLS_AT_ONCE):
                cells = np.arange(done, min(done + _CELLS_AT_ONCE, segments * hours))
                speeds = np.frombuffer(stream.read(len(cells) * dtype.itemsize), dtype, len(cells))
                rows, columns = np.unravel_index(cells, shape, order="F" if by_column else "C")
                yield Table(
                    {
                        "segment_id": pl.Series(rows),
                        "timestamp": times.gather(columns),
                        "speed": pl.Series(np.where(speeds == 0, np.nan, speeds.astype(float))),
                    },
                    pl.Series(rows + 1),
                    (done + len(cells)) / (segments * hours),
                )

    return Document(["segment_id", "timestamp", "speed"], tables, hours=hours)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    is_first_version = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)


def _hours_from(first: datetime, count: int) -> pl.Series:
    return pl.Series([(first + timedelta(hours=hour)).isoformat() for hour in range(count)])
