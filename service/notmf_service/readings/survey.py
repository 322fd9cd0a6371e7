"""What only the whole file can settle: the order of day and month, and the decimal mark."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.spellings import DAY_OR_MONTH_FIRST, DateOrder
from notmf_service.readings.table import Column, Table, quoted

Mark = Literal["point", "comma"]

DATE_IN_DOUBT = rf"^\s*(?:[A-Za-z]+,? )?{DAY_OR_MONTH_FIRST}"
# A mark before exactly three digits may separate thousands, and so shows nothing.
_DECIMALS = r"^\s*[+-]?(?:[\d{1}]*{0}(?:\d\d?|\d{{4,}})|(?:0?|\d{{4,}}|[\d{1}]+{1}\d+){0}\d+)\s*$"
SHOWS: dict[Mark, str] = {
    "point": _DECIMALS.format(r"\.", ","),
    "comma": _DECIMALS.format(",", r"\."),
}


@dataclass
class Survey:
    """Goes through a column once, and only when a cell of it leaves a doubt."""

    tables: Callable[[], Iterator[Table]]
    given_order: DateOrder | None = None
    usual_order: DateOrder | None = None
    """The layout's, for a file that does not show its own."""
    given_mark: Mark | None = None
    _orders: dict[str, DateOrder | None] = field(default_factory=dict)
    _marks: dict[str, Mark | None] = field(default_factory=dict)

    def date_order(self, name: str) -> DateOrder | None:
        if name not in self._orders:
            self._orders[name] = self.given_order or self._find_order(name)
        return self._orders[name]

    def decimal_mark(self, name: str) -> Mark | None:
        if name not in self._marks:
            self._marks[name] = self.given_mark or self._find_mark(name)
        return self._marks[name]

    def _find_order(self, name: str) -> DateOrder | None:
        shown: dict[DateOrder, str] = {}
        dotted = True
        for column, text in self._texts(name):
            distinct = text.unique(maintain_order=True)
            one, mark, other, _ = distinct.str.extract_groups(DATE_IN_DOUBT).struct.unnest()
            one, other = one.cast(pl.Int8, strict=False), other.cast(pl.Int8, strict=False)
            dotted = dotted and (mark == ".").all()
            signs: dict[DateOrder, pl.Series] = {
                "dmy": (one > 12) & (other <= 12),
                "mdy": (other > 12) & (one <= 12),
            }
            for order, sign in signs.items():
                if order not in shown and sign.any():
                    shown[order] = _example(column, text == distinct.filter(sign)[0])
        if len(shown) > 1:
            raise InvalidInputError(
                f"{quoted(name)} has the day first in {shown['dmy']} and the month first in "
                f"{shown['mdy']}. Write every date the same way."
            )
        return next(iter(shown), "dmy" if dotted else self.usual_order)

    def _find_mark(self, name: str) -> Mark | None:
        shown: dict[Mark, str] = {}
        for column, text in self._texts(name):
            for mark, pattern in SHOWS.items():
                if mark not in shown and (sign := text.str.contains(pattern)).any():
                    shown[mark] = _example(column, sign)
        if len(shown) > 1:
            raise InvalidInputError(
                f"{quoted(name)} has a decimal point in {shown['point']} and a decimal comma in "
                f"{shown['comma']}. Write every number the same way."
            )
        return next(iter(shown), None)

    def _texts(self, name: str) -> Iterator[tuple[Column, pl.Series]]:
        for table in self.tables():
            column = table.column(name)
            if isinstance(column.cells, list):
                texts = [cell if isinstance(cell, str) else None for cell in column.cells]
                yield column, pl.Series(texts, dtype=pl.String)
            elif column.cells.dtype == pl.String:
                yield column, column.cells


def _example(column: Column, found: pl.Series) -> str:
    index = found.arg_true()[0]
    return f"row {column.rows[index]} ({quoted(column.cells[index])})"
