"""Cells as instants in UTC."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import partial

import numpy as np
import polars as pl

from notmf.backend import Ints
from notmf_service.errors import InvalidInputError
from notmf_service.readings.spellings import (
    SERIAL,
    YEARS,
    DateOrder,
    parse_abbreviated,
    parse_serial,
    parse_stamp,
)
from notmf_service.readings.survey import DATE_IN_DOUBT, Survey
from notmf_service.readings.table import FEW_ROWS, Column, option, quoted
from notmf_service.readings.time_of_day import as_clock_time
from notmf_service.readings.wall_clock import (
    RepeatedTimes,
    candidates,
    from_microseconds,
    offsets_of,
)

_COMPLAINT = (
    f"which is not a timestamp from {YEARS[0]} to {YEARS[-1]}. "
    "Write it in ISO 8601, like 2019-03-05T08:00:00Z, or with no offset for local time."
)
_OPEN_ORDER = (
    "and no date in the file shows whether the day or the month comes first. "
    f"Say dmy or mdy with {option('date_order')}."
)
_UNREAD = -(2**63)
_MOST_REMEMBERED = 200_000
_ISO = r"^20\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,6})?"
_ISO_FORMAT = "%Y-%m-%dT%H:%M:%S%.f"


@dataclass(frozen=True)
class Clock:
    """Reads the timestamps of one file, chunk after chunk."""

    zone: tzinfo
    survey: Survey
    _repeats: RepeatedTimes = field(default_factory=RepeatedTimes)
    _known: dict[tuple[str, DateOrder | None], tuple[int, int]] = field(default_factory=dict)

    def instant(self, text: str) -> datetime:
        """One timestamp that belongs to no row. A repeated local time is the earlier instant."""
        order = self._order("timestamp", [text])
        if (pair := self._candidates(text, order, "")) is None:
            raise InvalidInputError(f"'timestamp' is {quoted(text)}, {_complaint(text, order)}")
        return from_microseconds(pair[0])

    def instants(self, columns: Sequence[Column], ids: pl.Series | None = None) -> pl.Series:
        """Each row's instant. The `ids` tell the two passes of a repeated local time apart."""
        instants, later = self.both_instants(columns)
        if ids is not None and (instants != later).any():
            instants = self._repeats.choose(ids, instants, later)
        return instants.cast(pl.Datetime("us", "UTC"))

    def both_instants(self, columns: Sequence[Column]) -> tuple[pl.Series, pl.Series]:
        """Each row's earlier and later epoch microseconds, which differ in a repeated hour."""
        column = _joined(columns, self.survey)
        assert isinstance(column.cells, pl.Series)
        cells = column.cells
        distinct, positions = _factorized(cells)
        texts = distinct.cast(pl.String)
        earlier = self._in_bulk(texts)
        later, left = earlier.copy(), np.flatnonzero(earlier == _UNREAD)
        unread = [
            text or "" for text in (texts if len(left) == len(texts) else texts[left]).to_list()
        ]
        order = self._order(columns[0].name, unread)
        for index, text in zip(left.tolist(), unread, strict=True):
            if pair := self._candidates(text, order, columns[0].name):
                earlier[index], later[index] = pair
            elif (complaint := _complaint(text, order)) != _COMPLAINT:
                column.refuse_any(pl.Series(positions == index), complaint)
        if (is_unread := earlier == _UNREAD).any():
            column.reject(pl.Series(is_unread[positions]), _COMPLAINT)
        return pl.Series(earlier.take(positions)), pl.Series(later.take(positions))

    def _order(self, name: str, texts: Sequence[str]) -> DateOrder | None:
        in_doubt = any(map(re.compile(DATE_IN_DOUBT).match, texts))
        return self.survey.date_order(name) if in_doubt else None

    def _candidates(self, text: str, order: DateOrder | None, name: str) -> tuple[int, int] | None:
        if (text, order) not in self._known:
            stamp = parse_stamp(text, order) or parse_abbreviated(text, order, self.zone)
            if (stamp := stamp or self._serial(text, name)) is None:
                return None
            if stamp.tzinfo and self.survey.consult("ignore_offsets"):
                stamp = stamp.replace(tzinfo=None)
            if stamp.tzinfo is None:
                self.survey.consult("timezone")
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._known[text, order] = candidates(stamp, self.zone)
        return self._known[text, order]

    def _serial(self, text: str, name: str) -> datetime | None:
        date_alone, _, time_of_day = text.partition(" ")
        if not (name and re.match(SERIAL, date_alone)):
            return None
        if time_of_day:
            return parse_stamp(f"{parse_serial(date_alone):%F} {time_of_day}", None)
        return parse_serial(text) if self.survey.has_serial_dates(name) else None

    def _in_bulk(self, texts: pl.Series) -> Ints:
        if len(texts) <= FEW_ROWS or self.survey.options["ignore_offsets"]:
            return np.full(len(texts), _UNREAD)
        instants, has_local = _in_bulk(texts, self.zone)
        if has_local:
            self.survey.consult("timezone")
        return instants


def _complaint(text: str, order: DateOrder | None) -> str:
    if not any(parse_stamp(text, o) or parse_abbreviated(text, o, UTC) for o in ("dmy", "mdy")):
        return _COMPLAINT
    return (
        f"which is no date in the order {order}. "
        f"Correct it, or set the order with {option('date_order')}."
        if order
        else _OPEN_ORDER
    )


def _in_bulk(texts: pl.Series, zone: tzinfo) -> tuple[Ints, bool]:
    """Epoch microseconds for the commonest spellings, and whether any of those is a local time.

    The rest, and clock changes, stay unread.
    """
    text = pl.first()
    spelled = text.str.replace(" ", "T", literal=True).str.replace("Z", "+00:00", literal=True)
    local = pl.when(text.str.contains(_ISO + "$")).then(spelled)
    fixed = pl.when(text.str.contains(_ISO + r"(?:Z|[+-][01]\d:[0-5]\d)$")).then(spelled)
    read = texts.to_frame().select(
        local=local.str.to_datetime(_ISO_FORMAT, time_unit="us", strict=False).dt.epoch(),
        instant=pl.coalesce(
            fixed.str.to_datetime(_ISO_FORMAT + "%:z", time_unit="us", strict=False).dt.epoch(),
            pl.when(text.str.contains(r"^1\d{9}(?:\d{3})?$")).then(
                text.str.pad_end(16, "0").cast(pl.Int64, strict=False)
            ),
            pl.lit(_UNREAD, pl.Int64),
        ),
    )
    instants, times = read["instant"].to_numpy(writable=True), read["local"].drop_nulls().to_numpy()
    offsets = offsets_of(times, partial(_sole_offset, zone))
    is_local = read["local"].is_not_null().to_numpy()
    instants[is_local] = np.where(offsets == _UNREAD, _UNREAD, times - offsets)
    return instants, bool(is_local.any())


def _sole_offset(zone: tzinfo, local_microseconds: int) -> int:
    """A local time's offset in microseconds, unless a clock change skips or repeats it."""
    stamp = from_microseconds(local_microseconds).replace(tzinfo=zone)
    if (offset := stamp.utcoffset()) != stamp.replace(fold=1).utcoffset():
        return _UNREAD
    return (offset or timedelta()) // timedelta(microseconds=1)


def _factorized(cells: pl.Series) -> tuple[pl.Series, Ints]:
    """The distinct cells, in the order that they appear, and each cell's position among them."""
    if cells.is_empty() or (not cells.has_nulls() and (cells == cells[:1]).all()):
        return cells[:1], np.zeros(len(cells), np.int64)
    distinct = cells.unique(maintain_order=True)
    if cells.dtype == pl.String and not cells.has_nulls():
        return distinct, cells.cast(pl.Enum(distinct)).to_physical().to_numpy()
    return distinct, cells.replace_strict(distinct, np.arange(len(distinct))).to_numpy()


def _joined(columns: Sequence[Column], survey: Survey) -> Column:
    """One column from a timestamp; a date and a time; or a year, month, day, hour and minute."""
    first = columns[0]
    if (
        len(columns) == 1
        and isinstance(first.cells, pl.Series)
        and first.cells.dtype == pl.Datetime
    ):
        return first
    text, *others = (
        column.text(also=(int, float, date, time, datetime), complaint=_COMPLAINT)
        for column in columns
    )
    if len(others) == 1:
        # A spreadsheet gives a date a time of day, and a time of day a date.
        text = text.str.replace(r"[T ]00:00:00(\.0+)?$", "")
        clock_time = others[0].str.replace(r"^1899-12-3[01] |\.0$", "")
        others = [as_clock_time(columns[1].name, clock_time, survey)]
    is_by_part = len(others) > 1 and text.str.contains(r"^\d{4}$").any()
    for part, joint in zip(others, "-- ::" if is_by_part else " ::", strict=False):
        padded = part.str.zfill(2) if joint == ":" else part
        text = text.fill_null("") + joint + padded.fill_null("?")
    return replace(first, name=" ".join(column.name for column in columns), cells=text)
