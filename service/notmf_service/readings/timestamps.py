"""Cells as instants in UTC."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.table import Column, quoted
from notmf_service.readings.wall_clock import candidates, instant_at

_YEARS = range(1900, 2201)
_COMPLAINT = (
    f"which is not an ISO 8601 timestamp from {_YEARS[0]} to {_YEARS[-1]}. "
    "Write it like 2019-03-05T08:00:00Z, or with no offset for local time."
)
# `fromisoformat` alone takes any character as a separator, and would misread "2019-03-05+01:00".
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d|\d{8}(?=T))"
    r"([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?( ?(Z|[+-]\d\d(:?[0-5]\d)?))?)?",
    re.ASCII,
)


def is_timestamp(text: str) -> bool:
    return _parse(text) is not None


def read_instant(text: str, zone: ZoneInfo) -> datetime:
    """One timestamp that belongs to no row. A repeated local time is the earlier instant."""
    stamp = _parse(text)
    if stamp is None:
        raise InvalidInputError(f"'timestamp' is {quoted(text)}, {_COMPLAINT}")
    return instant_at(candidates(stamp, zone)[0])


def read_timestamps(
    columns: Sequence[Column], zone: ZoneInfo, *, segment_ids: pl.Series | None = None
) -> pl.Series:
    """Each row's instant, with the parts from several columns joined by spaces.

    A repeated local time is the earlier instant when a segment first gives it, then the later.
    """
    column = _joined(columns)
    assert isinstance(column.cells, pl.Series)
    distinct = column.cells.unique(maintain_order=True)
    earlier, later = [], []
    for cell, text in zip(distinct, distinct.cast(pl.String), strict=True):
        stamp = _parse(text)
        if stamp is None:
            raise column.refusal(column.cells.eq_missing(cell).arg_true()[0], _COMPLAINT)
        first, second = candidates(stamp, zone)
        earlier.append(first)
        later.append(second)

    instants = _spread(earlier, distinct, column.cells)
    if segment_ids is not None and earlier != later:
        alternatives = _spread(later, distinct, column.cells)
        keys = pl.DataFrame({"id": segment_ids, "earlier": instants, "later": alternatives})
        instants = instants.zip_with(keys.to_struct().is_first_distinct(), alternatives)
    return instants.cast(pl.Datetime("us", "UTC"))


def _spread(instants: list[int], distinct: pl.Series, cells: pl.Series) -> pl.Series:
    """From an instant for each distinct cell to an instant for each row."""
    return cells.replace_strict(distinct, pl.Series(instants, dtype=pl.Int64)).cast(pl.Int64)


def _joined(columns: Sequence[Column]) -> Column:
    first = columns[0]
    if (
        len(columns) == 1
        and isinstance(first.cells, pl.Series)
        and first.cells.dtype == pl.Datetime
    ):
        return first
    text, *others = (
        column.text(also=(int, date, time, datetime), complaint=_COMPLAINT) for column in columns
    )
    for part in others:
        text = text.fill_null("") + " " + part.fill_null("?")
    return replace(first, name=" ".join(column.name for column in columns), cells=text)


def _parse(text: str | None) -> datetime | None:
    text = (text or "").strip().upper()
    if not _ISO.fullmatch(text):
        return None
    try:
        stamp = datetime.fromisoformat(text[:11] + text[11:].replace(" ", ""))
    except ValueError:
        return None
    return stamp if stamp.year in _YEARS else None
