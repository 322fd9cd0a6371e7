"""What only the whole file can settle, such as the order of day and month, or the decimal mark."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.spellings import DAY_OR_MONTH_FIRST, SERIAL, DateOrder, Mark
from notmf_service.readings.table import Column, Table, quoted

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
    options: Mapping[str, Any]
    usual_order: DateOrder | None = None
    """The layout's, for a file that does not show its own."""
    consulted: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    numeric: set[str] = field(default_factory=set)
    """The columns that are known to hold numbers."""
    _warned_of: set[str] = field(default_factory=set)
    _found: dict[tuple[str, str], Any] = field(default_factory=dict)

    def consult(self, option: str) -> Any:
        self.consulted.add(option)
        return self.options[option]

    def warn(self, warning: str, *, about: str | None = None) -> None:
        """Once, and only the first of those that are `about` one column."""
        if (about or warning) not in self._warned_of:
            self._warned_of.add(about or warning)
            self.warnings.append(warning)

    def date_order(self, name: str) -> DateOrder | None:
        order: DateOrder | None = self.consult("date_order") or self._once(self._find_order, name)
        return order

    def decimal_mark(self, name: str) -> Mark | None:
        """Where a column does not show its own, it has that of the file's other numbers."""
        shown = (self._once(self._find_mark, each) for each in (name, *sorted(self.numeric)))
        mark: Mark | None = self.consult("decimal") or next(filter(None, shown), None)
        return mark

    def has_serial_dates(self, name: str) -> bool:
        """Seconds of the day can look the same, but have no long fractions."""
        return any(len(each) >= len("45418.3333") for each in self.distinct(name, SERIAL))

    def distinct(self, name: str, pattern: str) -> set[str]:
        """Those cells that fit the pattern, as text."""
        if (pattern, name) not in self._found:
            found = self._found[pattern, name] = set()
            for table in self.tables():
                cells = table.cells[name]
                if isinstance(cells, list):
                    cells = pl.Series([str(c) for c in cells if type(c) in (str, int, float)])
                text = cells.unique().cast(pl.String).str.strip_suffix(".0")
                found.update(text.filter(text.str.contains(pattern)))
        return set(self._found[pattern, name])

    def _once(self, find: Callable[[str], Any], name: str) -> Any:
        if (find.__name__, name) not in self._found:
            self._found[find.__name__, name] = find(name)
        return self._found[find.__name__, name]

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
