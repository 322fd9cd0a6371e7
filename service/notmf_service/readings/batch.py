"""From bytes to a batch of readings: format, row filter, then ids, instants and speeds."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl

from notmf_service.readings.formats import read_table
from notmf_service.readings.layout import Layout
from notmf_service.readings.numbers import read_numbers
from notmf_service.readings.options import ReadOptions
from notmf_service.readings.segment_ids import read_segment_ids
from notmf_service.readings.table import Table
from notmf_service.readings.timestamps import read_instant, read_timestamps
from notmf_service.units import Unit, conversion

_TIDY = ReadOptions()


@dataclass(frozen=True)
class Batch:
    """Readings as understood, before any is screened."""

    readings: pl.DataFrame
    """`segment_id`, `timestamp` (UTC) and `speed` (null where missing), in the input's order."""
    filtered: int = 0
    """How many rows `where` dropped."""
    timestamp: datetime | None = None
    """A columnar batch's own timestamp, which it has even with no readings."""


def read_readings(
    source: bytes,
    options: ReadOptions = _TIDY,
    *,
    timezone: str = "UTC",
    unit: Unit = "km/h",
    lengths: Mapping[str, float] | None = None,
    limit: int = 2**30,
) -> Batch:
    """Read JSON, CSV or Parquet for a network that has this `timezone` and `unit`.

    Raises InvalidInputError for anything that is not understood.
    """
    layout = Layout.of(options)
    zone = ZoneInfo(options.timezone or timezone)
    whole = read_table(source, layout)
    timestamp = None if whole.timestamp is None else read_instant(whole.timestamp, zone)
    table = _rows_that_qualify(whole, layout, zone)

    ids = read_segment_ids([table.column(name, option="id_column") for name in layout.ids])
    times = [table.column(name, option="time_column") for name in layout.times]
    instants = read_timestamps(times, zone, segment_ids=ids)
    speeds = read_numbers(
        table.column(layout.speed, option="speed_column"),
        complaint="which is not a speed. Give a number like 31.5, or leave it null or empty.",
    )
    converted = speeds.fill_nan(None) * conversion(options.unit or unit, unit)
    readings = pl.DataFrame({"segment_id": ids, "timestamp": instants, "speed": converted})
    return Batch(readings, filtered=len(whole.rows) - len(table.rows), timestamp=timestamp)


def _rows_that_qualify(table: Table, layout: Layout, zone: ZoneInfo) -> Table:
    for condition in layout.conditions:
        column = table.column(condition.column, option="where")
        table = table.filter(condition.holds(column, zone=zone, is_id=column.name in layout.ids))
    return table
