"""Cells as speeds, and as the counts of vehicles behind them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.flags import doubt_about, plain_text
from notmf_service.readings.layout import Layout
from notmf_service.readings.names import unit_in
from notmf_service.readings.numbers import read_numbers
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import Column, Table, option
from notmf_service.units import Unit

_MOST_VEHICLES = 1e9


def read_speeds(table: Table, layout: Layout, survey: Survey, *, unit: Unit) -> pl.Series:
    """In the file's own unit. Null where a cell is empty, or a code says that there is no data."""
    complaint = "which is not a speed. Give a number like 31.5, or leave it null or empty."
    if layout.segments:
        complaint += (
            f" If the columns are not one for each segment, give {option('id_column')} "
            f"and {option('speed_column')}."
        )
    complaint += f" If it stands for no reading, name it with {option('missing')}."
    column, codes = table.column(layout.speed), survey.consult("missing")
    if any(isinstance(code, str) for code in codes):
        marked = zip(column.cells, is_placeholder(column, codes), strict=True)
        column = replace(column, cells=[None if is_code else cell for cell, is_code in marked])
    speeds = read_numbers(column, survey, complaint=complaint)
    if np.isnan(speeds.to_numpy()).sum() > speeds.null_count():
        speeds = speeds.fill_nan(None)
    if numbers := [code for code in codes if not isinstance(code, str)]:
        speeds = speeds.set(speeds.is_in(numbers).fill_null(False), None)
    for name, flag in layout.flags:
        if (is_raised := flag.raised(table.column(name))).any():
            speeds = speeds.set(is_raised, None)
            if flag.means:
                survey.warn(flag.warning(name))
    for name in layout.possible_flags:
        if doubt := doubt_about(table.column(name), (speeds > 0).fill_null(False)):
            survey.warn(doubt, about=name)
    if layout.unit_column:
        _refuse_other_units(table.column(layout.unit_column), layout.unit or unit)
    return speeds


def is_placeholder(column: Column, codes: Sequence[float | str]) -> pl.Series:
    spelled = [str(code).strip().lower().removesuffix(".0") for code in codes]
    return plain_text(column).fill_null("").is_in(spelled)


def read_counts(column: Column, survey: Survey, *, is_stated: bool) -> pl.Series:
    """Null where a cell is empty. Unless the column was named as counts, so is any bad cell."""
    complaint = "which is not a count of vehicles. Give a number from 0 up, or leave it empty."
    try:
        counts = read_numbers(column, survey, complaint=complaint, is_count=True).fill_nan(None)
    except InvalidInputError:
        if is_stated:
            raise
        counts = pl.Series(list(map(str, column.cells))).cast(pl.Float64, strict=False)
    is_bad = ~counts.is_between(0, _MOST_VEHICLES)
    if is_stated:
        column.reject(is_bad, complaint)
    return counts.set(is_bad.fill_null(False), None)


def _refuse_other_units(column: Column, assumed: Unit) -> None:
    text = column.text(also=(int, float), complaint="which is not a unit. Remove that column.")
    others = [cell for cell in text.drop_nulls().unique() if unit_in(cell) not in (None, assumed)]
    column.refuse_any(
        text.is_in(others), f"but speeds are read as {assumed}. Give theirs with {option('unit')}."
    )
