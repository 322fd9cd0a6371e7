"""Cells as instants in UTC."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import polars as pl
from polars.exceptions import ComputeError

from notmf_service.errors import InvalidInputError
from notmf_service.readings.spellings import YEARS, DateOrder, parse_stamp
from notmf_service.readings.survey import DATE_IN_DOUBT, Survey
from notmf_service.readings.table import Column, option, quoted
from notmf_service.readings.wall_clock import Repeats, candidates, instant_at

_COMPLAINT = (
    f"which is not a timestamp from {YEARS[0]} to {YEARS[-1]}. "
    "Write it in ISO 8601, like 2019-03-05T08:00:00Z, or with no offset for local time."
)
_OPEN_ORDER = (
    "and no date in the file shows whether the day or the month comes first. "
    f"Say dmy or mdy with {option('date_order')}."
)
_FEW = 200
_MOST_REMEMBERED = 200_000
# Years in which polars and zoneinfo follow the same rules.
_ISO = r"^20[0-3]\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,6})?"


@dataclass(frozen=True)
class Clock:
    """Reads the timestamps of one file, chunk after chunk."""

    zone: ZoneInfo
    survey: Survey
    _repeats: Repeats = field(default_factory=Repeats)
    _known: dict[tuple[str, DateOrder | None], tuple[int, int]] = field(default_factory=dict)

    def instant(self, text: str) -> datetime:
        """One timestamp that belongs to no row. A repeated local time is the earlier instant."""
        order = self.survey.date_order("timestamp") if re.match(DATE_IN_DOUBT, text) else None
        stamp = parse_stamp(text, order)
        if stamp is None:
            raise InvalidInputError(f"'timestamp' is {quoted(text)}, {_complaint(text, order)}")
        return instant_at(candidates(stamp, self.zone)[0])

    def instants(self, columns: Sequence[Column], ids: pl.Series | None = None) -> pl.Series:
        """Each row's instant. The `ids` tell the two passes of a repeated local time apart."""
        column = _joined(columns)
        assert isinstance(column.cells, pl.Series)
        cells = column.cells
        is_constant = len(cells) > 0 and cells.eq_missing(cells.head(1)).all()
        distinct = cells.head(1) if is_constant else cells.unique(maintain_order=True)
        texts = distinct.cast(pl.String).fill_null("")
        in_doubt = texts.str.contains(DATE_IN_DOUBT).any()
        order = self.survey.date_order(columns[0].name) if in_doubt else None

        earlier = _in_bulk(texts, self.zone)
        later, left = earlier.clone(), earlier.is_null().arg_true()
        pairs = []
        for index, text in zip(left.to_list(), texts[left].to_list(), strict=True):
            if (pair := self._candidates(text, order)) is None:
                row = cells.eq_missing(distinct[index]).arg_true()[0]
                raise column.refusal(row, _complaint(text, order))
            pairs.append(pair)
        if pairs:
            earlier.scatter(left, [first for first, _ in pairs])
            later.scatter(left, [second for _, second in pairs])

        positions = _positions(cells, distinct)
        instants = earlier.gather(positions)
        if ids is not None and not earlier.equals(later):
            instants = self._repeats.choose(ids, instants, later.gather(positions))
        return instants.cast(pl.Datetime("us", "UTC"))

    def _candidates(self, text: str, order: DateOrder | None) -> tuple[int, int] | None:
        if (text, order) not in self._known:
            if (stamp := parse_stamp(text, order)) is None:
                return None
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            self._known[text, order] = candidates(stamp, self.zone)
        return self._known[text, order]


def _complaint(text: str, order: DateOrder | None) -> str:
    if not (parse_stamp(text, "dmy") or parse_stamp(text, "mdy")):
        return _COMPLAINT
    return (
        f"which is no date in the order {order}. Correct it, or {option('date_order')}."
        if order
        else _OPEN_ORDER
    )


def _in_bulk(texts: pl.Series, zone: ZoneInfo) -> pl.Series:
    """Epoch microseconds for the commonest spellings, null for the rest and at clock changes."""
    if len(texts) > _FEW:
        text = pl.first()
        spelled = text.str.replace(" ", "T", literal=True).str.replace("Z", "+00:00", literal=True)
        local = pl.when(text.str.contains(_ISO + "$")).then(spelled)
        fixed = pl.when(text.str.contains(_ISO + r"(?:Z|[+-][01]\d:[0-5]\d)$")).then(spelled)
        instants = pl.coalesce(
            local.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False)
            .dt.replace_time_zone(zone.key, ambiguous="null", non_existent="null")
            .dt.epoch(),
            fixed.str.to_datetime(
                "%Y-%m-%dT%H:%M:%S%.f%:z", time_unit="us", strict=False
            ).dt.epoch(),
            pl.when(text.str.contains(r"^1\d{9}(?:\d{3})?$")).then(
                text.str.pad_end(16, "0").cast(pl.Int64, strict=False)
            ),
        )
        # Polars does not know every zone that the system does.
        with suppress(ComputeError):
            return texts.to_frame().select(instants).to_series()
    return pl.Series([None] * len(texts), dtype=pl.Int64)


def _positions(cells: pl.Series, distinct: pl.Series) -> pl.Series:
    """Where each cell stands among the distinct ones."""
    if len(distinct) <= 1:
        return pl.zeros(len(cells), pl.UInt32, eager=True)
    if cells.dtype == pl.String:
        return cells.cast(pl.Enum(distinct)).to_physical()
    return cells.replace_strict(distinct, pl.int_range(len(distinct), eager=True))


def _joined(columns: Sequence[Column]) -> Column:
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
        others = [others[0].str.replace(r"^1899-12-3[01] |\.0$", "")]
    is_by_part = len(others) > 1 and text.str.contains(r"^\d{4}$").any()
    for part, joint in zip(others, "-- ::" if is_by_part else " ::", strict=False):
        padded = part.str.zfill(2) if joint == ":" else part
        text = text.fill_null("") + joint + padded.fill_null("?")
    return replace(first, name=" ".join(column.name for column in columns), cells=text)
