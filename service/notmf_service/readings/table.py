"""A file's columns, as names and cells, before they are given a meaning, in whatever format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from itertools import compress
from typing import Any, Self

import polars as pl

from notmf_service.errors import InvalidInputError

# JSON cells stay Python values unless all are text: polars would turn `true` into 1.0.
Cells = pl.Series | list[Any]
FEW_ROWS = 200
"""Up to so many, a loop in Python is quicker than a call to polars."""
FEW_TEXTS = 5000
"""The same for work that takes no loop, such as a search of their joined text."""
SCALARS = (int, float, bool, Decimal, date, time, datetime)


def option(name: str) -> str:
    """An option as a message shows it, for the command line and the query string alike."""
    return f"--{name.replace('_', '-')} ({name}= over HTTP)"


ENCODING_REMEDY = (
    f"Save it as UTF-8, or name its code page, like cp1252, with {option('encoding')}."
)


def quoted(value: object) -> str:
    """A cell as an error message shows it: short, and safe to encode."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, list | dict):
        return "a nested value"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


class MalformedRowsError(InvalidInputError):
    """Some rows make no sense, whatever the options. The message tells of the first."""

    def __init__(self, message: str, wrong: pl.Series) -> None:
        super().__init__(message)
        self.wrong = wrong


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    rows: pl.Series
    """Each cell's row in the file, from 1 and not counting a header."""

    def refuse_any(self, wrong: pl.Series, complaint: str) -> None:
        """For cells that put the whole file's meaning in doubt."""
        if wrong.any():
            raise InvalidInputError(self._about(wrong, complaint))

    def reject(self, wrong: pl.Series, complaint: str) -> None:
        """For cells that cost only their own rows."""
        if wrong.any():
            raise MalformedRowsError(self._about(wrong, complaint), wrong.fill_null(False))

    def text(self, *, also: tuple[type, ...], complaint: str) -> pl.Series:
        """The cells as strings, rejecting any that is not text, null or of a type in `also`."""
        if isinstance(self.cells, pl.Series):
            if self.cells.dtype.to_python() not in (str, *also):
                self.reject(self.cells.is_not_null(), complaint)
                return pl.repeat(None, len(self.cells), dtype=pl.String, eager=True)
            return self.cells.cast(pl.String)
        if not set(map(type, self.cells)) <= (allowed := {str, type(None), *also}):
            self.reject(pl.Series([type(cell) not in allowed for cell in self.cells]), complaint)
        return pl.Series([_spelled(cell) for cell in self.cells], dtype=pl.String)

    def _about(self, wrong: pl.Series, complaint: str) -> str:
        first = wrong.arg_true()[0]
        value = quoted(self.cells[first])
        return f"Row {self.rows[first]}: {quoted(self.name)} is {value}, {complaint}"


def _spelled(cell: object) -> str | None:
    if isinstance(cell, bool):
        return str(cell).lower()
    return None if cell is None else str(cell)


@dataclass(frozen=True)
class Table:
    """A run of rows, in the columns that were asked for."""

    cells: Mapping[str, Cells]
    rows: pl.Series
    share: float = 1.0
    """How much of the file has been read by the end of these rows."""
    malformed: Sequence[str] = ()
    """For each row that was left out, the reason why it, or the first like it, was."""

    def column(self, name: str) -> Column:
        return Column(name, self.cells[name], self.rows)

    def filter(self, keep: pl.Series) -> Self:
        if keep.all():
            return self
        cells: dict[str, Cells] = {
            name: kept.filter(keep) if isinstance(kept, pl.Series) else list(compress(kept, keep))
            for name, kept in self.cells.items()
        }
        return replace(self, cells=cells, rows=self.rows.filter(keep))

    def without(self, wrong: pl.Series, reason: str) -> Self:
        reasons = [*self.malformed, *[reason] * int(wrong.sum())]
        return replace(self.filter(~wrong), malformed=reasons)


@dataclass(frozen=True)
class Vocabulary:
    """What a reader looks for, by which it finds a header, a sheet or a list of records."""

    is_familiar: Callable[[str], bool]
    is_essential: Callable[[str], bool]
    """Whether it is the kind of column without which there are no records."""
    records: Sequence[str]
    """Where publishers keep them."""


@dataclass(frozen=True)
class Document:
    """An opened file, whose rows can be gone through any number of times."""

    names: Sequence[str]
    tables: Callable[[Sequence[str]], Iterator[Table]]
    """Given some of the names, those columns in runs of bounded size."""
    form: str = "table"
    has_header: bool = True
    """False where each row names its own cells, or columns go by position."""
    first_row: str | None = None
    """Of delimited text with no header, parted by commas."""
    options: tuple[str, ...] = ()
    """Those that only some formats take, as far as this one did."""
    warnings: tuple[str, ...] = ()
    next_page: str | None = None
    """A warning, if it is one page of several."""
    timestamp: str | None = None
    """The one timestamp of a columnar batch."""
    steps: int = 0
    """How many a matrix has."""


def row_numbers(count: int, *, after: int = 0) -> pl.Series:
    return pl.int_range(after + 1, after + count + 1, eager=True)


def is_tolerable(malformed: int, rows: int, *, width: int = 1) -> bool:
    """Whether the rest is sound enough to go on without them: one row in four, or a tenth."""
    return malformed <= max(rows // 10, width if rows >= 4 * width else 0)
