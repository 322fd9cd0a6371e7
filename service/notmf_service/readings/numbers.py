"""Cells as numbers."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from notmf_service.readings.survey import SHOWS, Survey
from notmf_service.readings.table import Column, option

BLANKS = ["", "null", "none", "na", "n/a", "#n/a", "-", "\u2013", "\u2014", "\\n"]
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?$"
_BY_POINTS, _BY_COMMAS = _GROUPED.format(r"\.", ","), _GROUPED.format(",", r"\.")


def read_numbers(
    column: Column, survey: Survey, *, complaint: str, is_count: bool = False
) -> pl.Series:
    """Float64, null where a cell is empty. NaN and infinities pass; other text is rejected.

    With `is_count`, a mark before three digits groups thousands, unless the file shows otherwise.
    """
    cells = column.cells
    if isinstance(cells, pl.Series):
        if cells.dtype.is_numeric():
            return cells.cast(pl.Float64)
    elif (plain := _plain_numbers(cells)) is not None:
        return plain
    text = column.text(also=(int, float, Decimal), complaint=complaint).str.strip_chars()
    survey.numeric.add(column.name)
    if survey.options["decimal"] == "comma" or _may_have_decimal_commas(text):
        text = _with_decimal_points(text, column, survey, is_count=is_count)
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        ungrouped = text.str.replace_all(r"[\s'](\d{3})\b", "$1").str.replace("\u2212", "-")
        numbers = ungrouped.cast(pl.Float64, strict=False)
        column.reject(numbers.is_null() & ~text.str.to_lowercase().is_in(BLANKS), complaint)
    return numbers


def _plain_numbers(cells: list[Any]) -> pl.Series | None:
    """JSON's cells as floats, if each is a number or null."""
    # Polars goes by the first value's type, and refuses a later one that is no number.
    if type(next((cell for cell in cells if cell is not None), 0)) in (int, float):
        # An integer too large for a float goes by way of text, and comes out infinite.
        with suppress(OverflowError, TypeError):
            numbers = pl.Series(cells, dtype=pl.Float64)
            values = numbers.to_numpy()
            may_be_boolean = np.flatnonzero((values == 0) | (values == 1)).tolist()
            if bool not in {type(cells[index]) for index in may_be_boolean}:
                return numbers
    return None


def _may_have_decimal_commas(text: pl.Series) -> bool:
    if text.str.contains(",", literal=True).any():
        return True
    return not text.head(100).str.contains(SHOWS["point"]).any() and (
        text.str.contains(_BY_POINTS).any()
    )


def _with_decimal_points(
    text: pl.Series, column: Column, survey: Survey, *, is_count: bool
) -> pl.Series:
    mark = survey.decimal_mark(column.name)
    if mark is None and is_count:
        mark = "point" if text.str.contains(_BY_COMMAS).any() else "comma"
    if mark is None:
        column.refuse_any(
            text.str.contains(_BY_COMMAS),
            "whose comma may mark decimals or thousands. "
            f"Say whether decimals follow a comma or a point with {option('decimal')}.",
        )
        return text
    grouped, thousands = (_BY_POINTS, ".") if mark == "comma" else (_BY_COMMAS, ",")
    column.refuse_any(
        text.str.contains(rf"^[+-]?[\d.,]*[{thousands}][\d.,eE+-]*$") & ~text.str.contains(grouped),
        f"which is not a number with a decimal {mark}. "
        f"Correct it, or set the decimal mark with {option('decimal')}.",
    )
    return text.str.replace_all(thousands, "", literal=True).str.replace(",", ".", literal=True)
