"""A file's cells before they are given a meaning, whatever format they came in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import polars as pl

from notmf_service.errors import InvalidInputError

# JSON cells stay Python values unless all are text: polars would turn `true` into 1.0.
Cells = pl.Series | list[Any]


def quoted(value: object) -> str:
    """A cell as an error message shows it: short, and safe to encode."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, list | dict):
        return "a nested value"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    rows: pl.Series
    """Each cell's row in the file, from 1 and not counting a header."""

    def refusal(self, index: int, complaint: str) -> InvalidInputError:
        value = quoted(self.cells[index])
        return InvalidInputError(
            f"Row {self.rows[index]}: {quoted(self.name)} is {value}, {complaint}"
        )

    def refuse_any(self, wrong: pl.Series, complaint: str) -> None:
        if wrong.any():
            raise self.refusal(wrong.arg_true()[0], complaint)

    def text(self, *, also: tuple[type, ...], complaint: str) -> pl.Series:
        """The cells as strings, refusing any that is not text, null or of a type in `also`."""
        if isinstance(self.cells, pl.Series):
            if self.cells.dtype.to_python() not in (str, *also):
                self.refuse_any(self.cells.is_not_null(), complaint)
                return pl.repeat(None, len(self.cells), dtype=pl.String, eager=True)
            return self.cells.cast(pl.String)
        allowed = {str, type(None), *also}
        for index, cell in enumerate(self.cells):
            if type(cell) not in allowed:
                raise self.refusal(index, complaint)
        return pl.Series([_spelled(cell) for cell in self.cells], dtype=pl.String)


def _spelled(cell: object) -> str | None:
    if isinstance(cell, bool):
        return str(cell).lower()
    return None if cell is None else str(cell)


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    """Every column of the file."""
    cells: Mapping[str, Cells]
    """The columns that were asked for and found."""
    rows: pl.Series
    timestamp: str | None = None
    """The one timestamp of a columnar batch."""

    def column(self, name: str, *, option: str) -> Column:
        if name not in self.cells:
            found = ", ".join(map(quoted, self.names[:30])) or "none"
            raise InvalidInputError(
                f"There is no column {quoted(name)}; the columns are {found}. "
                f"Name the right one with the option {option}."
            )
        return Column(name, self.cells[name], self.rows)

    def filter(self, keep: pl.Series) -> Self:
        cells: dict[str, Cells] = {
            name: kept.filter(keep) if isinstance(kept, pl.Series) else list(compress(kept, keep))
            for name, kept in self.cells.items()
        }
        return replace(self, cells=cells, rows=self.rows.filter(keep))


def row_numbers(count: int) -> pl.Series:
    return pl.int_range(1, count + 1, eager=True)
