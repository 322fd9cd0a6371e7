"""Parquet, of which only the columns in use are decoded."""

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.failures import refusing_unreadable
from notmf_service.readings.layout import Layout
from notmf_service.readings.table import Column, Table, quoted, row_numbers

_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
# Days from 1970 that polars and Python can both turn into a date, with room to spare.
_SAFE_DAYS = 100_000


def read_parquet(source: bytes, layout: Layout) -> Table:
    with refusing_unreadable("Parquet file", remedy="Export it again, and send all of it."):
        scan = pl.scan_parquet(source)
        names = scan.collect_schema().names()
        frame = scan.select(
            pl.nth([names.index(n) for n in layout.columns if n in names])
        ).collect()
        rows = row_numbers(frame.height)
        return Table(names, {column.name: _plain(column, rows) for column in frame}, rows)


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
