"""Cells as numbers."""

from contextlib import suppress
from decimal import Decimal

import polars as pl

from notmf_service.readings.table import Column

_PLAIN = {float, int, type(None)}


def read_numbers(column: Column, *, complaint: str) -> pl.Series:
    """Float64, null where a cell is empty. NaN and infinities pass; other text is refused."""
    cells = column.cells
    if isinstance(cells, pl.Series):
        if cells.dtype.is_float() or cells.dtype.is_integer():
            return cells.cast(pl.Float64)
    elif set(map(type, cells)) <= _PLAIN:
        # An integer too large for a float goes by way of text, and comes out infinite.
        with suppress(OverflowError, TypeError):
            return pl.Series(cells, dtype=pl.Float64)
    text = column.text(also=(int, float, Decimal), complaint=complaint).str.strip_chars()
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        blank = text.str.to_lowercase().is_in(["", "null"])
        column.refuse_any(numbers.is_null() & ~blank, complaint)
    return numbers
