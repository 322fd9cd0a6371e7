"""Parquet, Arrow and Excel.

A child process decodes them, as one damaged length makes polars abort, past any `except`.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl
from polars.exceptions import PanicException

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats import decoder
from notmf_service.readings.formats.csv import find_header
from notmf_service.readings.formats.source import Source, refusing_unreadable, too_large
from notmf_service.readings.table import Cells, Column, Document, Table, quoted, row_numbers

_CELLS_AT_ONCE = 1_500_000
_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
# Days from 1970 that polars and Python can both turn into a date, with room to spare.
_SAFE_DAYS = 100_000
_REMEDY = "Export it again, in several files if it is large."
_TIMEOUT_SECONDS = 120


def open_typed(source: Source, kind: str) -> Document:
    """A local file is scanned in place. Anything else is decoded whole, in a child process."""
    with refusing_unreadable(kind):
        if (scan := _in_place(source, kind)) is None:
            scan = pl.read_ipc_stream(decode_apart(source, kind)).lazy()
        return Document(scan.collect_schema().names(), partial(_tables, scan, kind))


def _in_place(source: Source, kind: str) -> pl.LazyFrame | None:
    if not isinstance(source.origin, Path) or kind == "Arrow stream":
        return None
    scan = (pl.scan_ipc if kind == "Arrow file" else pl.scan_parquet)(source.origin, glob=False)
    try:
        scan.collect_schema()
    except PanicException:  # as at a zone that polars does not know, which the child can read
        return None
    return scan


def _tables(scan: pl.LazyFrame, kind: str, wanted: Sequence[str]) -> Iterator[Table]:
    with refusing_unreadable(kind):
        positions = {name: position for position, name in enumerate(scan.collect_schema())}
        chosen = scan.select(pl.nth([positions[name] for name in wanted]))
        total, height = (
            scan.select(pl.len()).collect().item(),
            max(1, _CELLS_AT_ONCE // len(wanted)),
        )
        for done in range(0, total, height):
            frame = chosen.slice(done, height).collect()
            rows = row_numbers(frame.height, after=done)
            cells = {column.name: _plain(column, rows) for column in frame}
            yield Table(cells, rows, (done + frame.height) / total)


def _plain(cells: pl.Series, rows: pl.Series) -> Cells:
    """The column in one of the few types that the rest of the reader knows."""
    dtype = cells.dtype
    if dtype in (pl.String, pl.Binary, pl.Categorical, pl.Enum, pl.Null, pl.Time):
        return cells.cast(pl.String)
    if isinstance(dtype, pl.Datetime):
        _refuse_remote_dates(cells, rows, ticks_a_day=_TICKS_A_DAY[dtype.time_unit])
        utc = cells.dt.convert_time_zone("UTC") if dtype.time_zone else cells
        return utc.dt.cast_time_unit("us")
    if dtype == pl.Date:
        _refuse_remote_dates(cells, rows, ticks_a_day=1)
        return cells.cast(pl.String)
    if dtype.is_numeric() or dtype == pl.Boolean:
        return cells
    if isinstance(dtype, pl.List) and (dtype.inner == pl.String or dtype.inner.is_integer()):
        return cells.to_list()  # as JSON gives a list of ids
    raise InvalidInputError(
        f"The column {quoted(cells.name)} holds {dtype.base_type()} values. "
        "Export it as text, numbers or timestamps."
    )


def _refuse_remote_dates(cells: pl.Series, rows: pl.Series, *, ticks_a_day: int) -> None:
    ticks = cells.to_physical()
    Column(cells.name, ticks, rows).refuse_any(
        (ticks.cast(pl.Float64) / ticks_a_day).abs() > _SAFE_DAYS,
        f"which as {cells.dtype} is centuries away. Check the unit that it was written in.",
    )


def sheet_as_csv(source: Source, is_familiar: Callable[[str], bool]) -> bytes:
    """The sheet whose header the reader knows best. A tie is refused, lest readings be left out."""
    source.refuse_beyond_limit(sum(member.file_size for member in source.members()))
    sheets: dict[str, str] = json.loads(decode_apart(source, "workbook"))
    scores = {name: find_header(text, is_familiar).familiar for name, text in sheets.items()}
    best = [name for name, score in scores.items() if score >= min(3, max(scores.values()))]
    if len(best) > 1:
        raise InvalidInputError(
            f"The sheets {', '.join(map(quoted, best))} could each hold the readings. "
            "Save each as a file of its own."
        )
    return sheets[best[0]].encode() if best else b""


def decode_apart(source: Source, kind: str) -> bytes:
    limit = sys.maxsize if source.limit is None else source.limit
    # -P keeps the decoder's neighbours, json.py and csv.py, from shadowing the standard library.
    command = [sys.executable, "-P", decoder.__file__, kind, str(limit)]
    try:
        child = subprocess.run(
            command,
            input=source.whole(),
            capture_output=True,
            check=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.CalledProcessError as error:
        if error.returncode == decoder.TOO_LARGE:
            raise too_large(limit) from None
        raise InvalidInputError(
            f"The {kind} cannot be read: it is damaged, cut short or too large. {_REMEDY}"
        ) from error
    except subprocess.TimeoutExpired as error:
        raise InvalidInputError(
            f"The {kind} was not decoded within {_TIMEOUT_SECONDS} seconds. {_REMEDY}"
        ) from error
    return child.stdout
