"""Cells as segment ids: exact strings, never numbers."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from notmf_service.readings.lines import ends, point_columns
from notmf_service.readings.table import FEW_TEXTS, Cells, Column

_LONGEST = 256


def read_segment_ids(columns: Sequence[Column], *, of_lines: bool = False) -> pl.Series:
    """The ids, with the parts from several columns joined by underscores."""
    if len(columns) == 1 and _are_few_and_plain(cells := columns[0].cells):
        return pl.Series(cells)
    is_point = len(point_columns([column.name for column in columns])) == 2
    also = (int, float) if is_point else (int,)
    ids, *others = (_part(_by_its_ends(each) if of_lines else each, also) for each in columns)
    for part in others:
        ids = ids + "_" + part
    replace(columns[0], cells=ids).reject(
        ids.str.len_chars() > _LONGEST,
        f"which is too long for a segment id. Use at most {_LONGEST} characters.",
    )
    return ids


def _are_few_and_plain(cells: Cells) -> bool:
    if isinstance(cells, list) or cells.dtype != pl.String or len(cells) > FEW_TEXTS:
        return False
    ids = cells.to_list()
    return all(ids) and max(map(len, ids), default=0) <= _LONGEST and "E+" not in "".join(ids)


def _by_its_ends(column: Column) -> Column:
    if isinstance(column.cells, pl.Series):
        return column
    return replace(column, cells=[ends(c) if type(c) is list else c for c in column.cells])


def _part(column: Column, also: tuple[type, ...]) -> pl.Series:
    complaint = "which is not a segment id. Give every row a non-empty string or an integer."
    text = column.text(also=also, complaint=complaint)
    column.reject(text.is_null() | (text == ""), complaint)
    column.refuse_any(
        text.str.contains(r"^\d[.,]\d+E\+\d\d$"),
        "which is an id that a spreadsheet has rounded. Export it again with the ids as text.",
    )
    return text
