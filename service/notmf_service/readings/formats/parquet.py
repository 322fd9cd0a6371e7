"""Parquet, of which only the columns in use are decoded."""

import json
import subprocess
import sys

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats import parquet_decoder
from notmf_service.readings.formats.failures import refusing_unreadable
from notmf_service.readings.layout import Layout
from notmf_service.readings.table import Column, Table, quoted, row_numbers

_REMEDY = "Export it again, in several files if it is large."
_PATIENCE_SECONDS = 120
_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
# Days from 1970 that polars and Python can both turn into a date, with room to spare.
_SAFE_DAYS = 100_000


def read_parquet(source: bytes, layout: Layout) -> Table:
    names, _, stream = _decode_apart(source, layout.columns).partition(b"\n")
    with refusing_unreadable("Parquet file", remedy=_REMEDY):
        frame = pl.read_ipc_stream(stream)
        rows = row_numbers(frame.height)
        cells = {column.name: _plain(column, rows) for column in frame}
    return Table(json.loads(names), cells, rows)


def _decode_apart(source: bytes, columns: list[str]) -> bytes:
    """Decode in a child process: one damaged length makes polars abort, past any `except`."""
    # -P keeps the decoder's neighbours, json.py and csv.py, from shadowing the standard library.
    command = [sys.executable, "-P", parquet_decoder.__file__, json.dumps(columns)]
    try:
        child = subprocess.run(
            command, input=source, capture_output=True, check=True, timeout=_PATIENCE_SECONDS
        )
    except subprocess.CalledProcessError as error:
        raise InvalidInputError(
            f"The Parquet file cannot be read: it is damaged, cut short or too large. {_REMEDY}"
        ) from error
    except subprocess.TimeoutExpired as error:
        raise InvalidInputError(
            f"The Parquet file was not decoded within {_PATIENCE_SECONDS} seconds. {_REMEDY}"
        ) from error
    return child.stdout


def _plain(cells: pl.Series, rows: pl.Series) -> pl.Series:
    """The column in one of the few types that the rest of the reader knows."""
    dtype = cells.dtype
    if dtype in (pl.String, pl.Binary, pl.Categorical, pl.Enum, pl.Null, pl.Time):
        return cells.cast(pl.String)
    if isinstance(dtype, pl.Datetime):
        _refuse_remote_dates(cells, rows, ticks_a_day=_TICKS_A_DAY[dtype.time_unit])
        utc = cells.dt.convert_time_zone("UTC") if dtype.time_zone else cells
        return utc.dt.cast_time_unit("us")
    if dtype == pl.Date:
        _refuse_remote_dates(cells, rows, ticks_a_day=1)
        return cells.cast(pl.String)
    if dtype.is_numeric() or dtype == pl.Boolean:
        return cells
    raise InvalidInputError(
        f"The column {quoted(cells.name)} holds {dtype.base_type()} values. "
        "Export it as text, numbers or timestamps."
    )


def _refuse_remote_dates(cells: pl.Series, rows: pl.Series, *, ticks_a_day: int) -> None:
    ticks = cells.to_physical()
    Column(cells.name, ticks, rows).refuse_any(
        (ticks.cast(pl.Float64) / ticks_a_day).abs() > _SAFE_DAYS,
        f"which as {cells.dtype} is centuries away. Check the unit that it was written in.",
    )
