"""Comma-separated text under a header. Every cell is read as text."""

import csv
import io

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.failures import refusing_unreadable
from notmf_service.readings.layout import Layout
from notmf_service.readings.table import Table, quoted, row_numbers

_REMEDY = "Put a cell that holds a comma or a quote in double quotes, and double its own quotes."


def read_csv(text: str, layout: Layout) -> Table:
    try:
        with refusing_unreadable("CSV", remedy=_REMEDY):
            # Read as a row, the header keeps the repeated names that polars would rename.
            frame = pl.read_csv(text.encode(), has_header=False, infer_schema=False)
    except InvalidInputError:
        _refuse_malformed_row(text)
        raise
    names = [(name or "").strip() for name in frame.row(0)] if frame.height else []
    for name in layout.columns:
        if names.count(name) > 1:
            raise InvalidInputError(f"Several columns are named {quoted(name)}. Keep only one.")
    body = frame.slice(1)
    cells = {name: body.to_series(names.index(name)) for name in layout.columns if name in names}
    filled = body.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    return Table(names, cells, row_numbers(body.height)).filter(filled)


def _refuse_malformed_row(text: str) -> None:
    """Find the row at fault, which polars does not name."""
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    number = 0
    try:
        header = next(reader)
        for number, row in enumerate(reader, start=1):
            if len(row) > len(header):
                raise InvalidInputError(
                    f"Row {number} has {len(row)} cells and the header has {len(header)}: "
                    f"{quoted(','.join(row))}. {_REMEDY}"
                )
    except csv.Error as error:
        raise InvalidInputError(f"Row {number + 1} is not valid CSV ({error}). {_REMEDY}") from None
