"""Delimited text, under a header or with none. Every cell is read as text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice

import polars as pl
from polars.exceptions import PanicException, PolarsError

from notmf_service.errors import InvalidInputError
from notmf_service.readings.formats.text import Text
from notmf_service.readings.spellings import is_dated, parse_stamp
from notmf_service.readings.table import ENCODING_REMEDY, Document, Table, quoted, row_numbers

_SEPARATORS = ",;\t|"
_SEARCHED_ROWS = 50
_SEARCHED_CHARACTERS = 2**18
_NAMES_WEIGHED = 100
_MOST_ABSENT_CELLS = 2**24
_REMEDY = "Put a cell that holds a comma or a quote in double quotes, and double its own quotes."
# One apostrophe keeps a spreadsheet from running a cell as a formula, and is not part of it.
_GUARDED = r"^'('*[=+\-@\t\r])"


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    lines: int
    """How many lines it takes up, with whatever stands above it."""
    familiar: int
    """How many of its names the reader knows."""


def find_header(text: str, is_familiar: Callable[[str], bool]) -> Header:
    """The first row with the most familiar names, and then the most cells. A title has fewer."""
    return max(
        (header for mark in _SEPARATORS for header in _candidates(text, mark, is_familiar)),
        key=lambda header: (
            header.familiar,
            not re.search(r"\d[;\t]\d", " ".join(header.names)),  # It was cut at decimal commas.
            sum(map(bool, header.names[1:])),
            -header.lines,
        ),
        default=Header([], ",", 0, 0),
    )


def _candidates(text: str, separator: str, is_familiar: Callable[[str], bool]) -> Iterator[Header]:
    lines = io.StringIO(text, newline="\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for row in islice(filter(any, reader), _SEARCHED_ROWS):
            names = [name.strip() for name in row]
            familiar = sum(map(is_familiar, names[:_NAMES_WEIGHED])) if len(names) > 1 else 0
            yield Header(names, separator, reader.line_num, familiar)
            if familiar >= 3 or lines.tell() > _SEARCHED_CHARACTERS:
                return


def open_csv(text: Text, is_familiar: Callable[[str], bool]) -> Document:
    first = next(text.blocks(quoting=True)).data
    start = _with_line_feeds(first).decode(errors="replace")
    header, first_row = find_header(start, is_familiar), None
    rows = _candidates(start, header.separator, lambda _: False)
    if data := _rows_of_data(header, rows):
        names = [f"#{position + 1}" for position in range(max(len(row.names) for row in data))]
        header = replace(header, names=names, lines=data[0].lines - 1)
        first_row = ",".join(data[0].names)
    names = [re.sub(_GUARDED, r"\1", name) for name in header.names]
    tables = partial(_tables, text, header, names)
    return Document(names, tables, has_header=not data, first_row=first_row, options=("encoding",))


def _rows_of_data(header: Header, rows: Iterator[Header]) -> list[Header]:
    """If the best header is itself a row of data, with a time where the next has one, all such."""

    def is_time(cell: str) -> bool:
        return is_dated(cell) or (cell.isdigit() and parse_stamp(cell, None) is not None)

    if header.names and header.names[0] and _are_measurements(header.names):
        return [row for row in rows if row.lines >= header.lines] or [header]
    places = [n for n, cell in enumerate(header.names[:_NAMES_WEIGHED]) if is_time(cell)]
    if not places or not header.names[0]:
        return []
    first = list(rows)
    below = [row.names for row in first if row.lines > header.lines][:3]
    for place in places:
        if not below or any(is_time(cell) for row in below for cell in row[place : place + 1]):
            timed = (row for row in first if any(map(is_time, row.names[place : place + 1])))
            earliest = next(timed, header).lines
            return [row for row in first if row.lines >= earliest]
    return []


def _are_measurements(cells: Sequence[str]) -> bool:
    """Whether all could be speeds. Some must have decimals, as whole numbers could be ids."""
    numbers = [re.fullmatch(r"-?[12]?\d{1,2}([.,]\d+)?|", cell) for cell in cells]
    return all(numbers) and any(each and each[1] for each in numbers)


def _tables(text: Text, header: Header, names: list[str], wanted: Sequence[str]) -> Iterator[Table]:
    positions = {name: str(position) for position, name in enumerate(names)}
    positions |= {f"{name} #{position + 1}": str(position) for position, name in enumerate(names)}
    headings = [names[int(positions[name])] for name in wanted[:3]]
    done = 0
    for number, block in enumerate(text.blocks(quoting=True)):
        data = _with_line_feeds(block.data)
        if number == 0:
            data = b"".join(data.split(b"\n", header.lines)[header.lines :])
        data, is_utf8 = _valid_utf8(data)
        frame, malformed = _parse(data, header, after=done)
        used = frame.select(positions[name] for name in wanted).rechunk()
        cells = _cleaned(used, may_be_guarded=b"'" in data)
        table = Table(
            dict(zip(wanted, cells, strict=True)),
            row_numbers(frame.height, after=done),
            block.share,
            malformed,
        )
        _refuse_undecoded(table, in_cells=not is_utf8)
        done += frame.height
        yield table.filter(_holds_data(cells, headings))


def _with_line_feeds(data: bytes) -> bytes:
    """Lone carriage returns as line feeds, outside quotes."""
    if b"\r" not in data or data.count(b"\r") == data.count(b"\r\n"):
        return data
    parts = data.split(b'"')
    parts[::2] = [part.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for part in parts[::2]]
    return b'"'.join(parts)


def _valid_utf8(data: bytes) -> tuple[bytes, bool]:
    valid = data if data.isascii() else data.decode(errors="replace").encode()
    return valid, valid == data


def _parse(data: bytes, header: Header, *, after: int) -> tuple[pl.DataFrame, list[str]]:
    """Every column, even unused: polars lets a row with too many cells pass if it may skip any."""
    # A cell that a row leaves out still takes memory.
    if len(header.names) * data.count(b"\n") > max(2 * len(data), _MOST_ABSENT_CELLS):
        raise InvalidInputError(
            f"Most rows have far fewer cells than the header's {len(header.names):,}. "
            "Write a separator for each empty cell, and leave out empty lines."
        )
    schema = {str(position): pl.String for position in range(len(header.names))}
    if f'{header.separator} "'.encode() not in data:
        with suppress(PolarsError, PanicException):
            numbered = header.separator.join(schema).encode() + b"\n" + data
            return pl.read_csv(numbered, separator=header.separator, infer_schema=False), []
    rows = list(_rows(data, header, after=after))
    blank = [""] * len(schema)
    cells = [blank if isinstance(row, str) else row for row in rows]
    malformed = [row for row in rows if isinstance(row, str)]
    return pl.DataFrame(cells, schema=schema, orient="row"), malformed


def _rows(data: bytes, header: Header, *, after: int) -> Iterator[list[str] | str]:
    """The slow way, which takes stray quotes and trailing separators. A bad row gives its fault."""
    lines = io.StringIO(data.decode(), newline="\n")
    reader = csv.reader(lines, delimiter=header.separator, strict=True, skipinitialspace=True)
    width = len(header.names)
    for number in count(after + 1):
        line = reader.line_num
        try:
            if (row := next(reader, None)) is None:
                return
        except csv.Error as error:
            fault = f"Row {number} is not valid CSV ({error}). {_REMEDY}"
            if reader.line_num > line + 1:  # An open quote has swallowed other rows.
                raise InvalidInputError(fault) from None
            yield fault
            continue
        if "".join(row[width:]).strip():
            yield (
                f"Row {number} has {len(row)} cells and the header has {width}: "
                f"{quoted(header.separator.join(row))}. {_REMEDY}"
            )
        else:
            yield row[:width] + [""] * (width - len(row))


def _cleaned(frame: pl.DataFrame, *, may_be_guarded: bool) -> pl.DataFrame:
    """Cells without their padding or their guard, and null where nothing is left."""
    cell = pl.all()
    bare = cell.str.strip_chars()
    if may_be_guarded:
        bare = pl.when(cell.str.contains(_GUARDED)).then(cell.str.strip_prefix("'")).otherwise(bare)
    return frame.select(bare).select(pl.when(cell.str.len_bytes() > 0).then(cell))


def _holds_data(cells: pl.DataFrame, names: Sequence[str]) -> pl.Series:
    """Neither an empty row, nor the header again where files were joined."""
    is_header = pl.all_horizontal(
        pl.nth(position).eq_missing(name) | pl.nth(position).eq_missing("\ufeff" + name)
        for position, name in enumerate(names)
    )
    return cells.select(pl.any_horizontal(pl.all().is_not_null()) & ~is_header).to_series()


def _refuse_undecoded(table: Table, *, in_cells: bool) -> None:
    complaint = f"which is not valid UTF-8. {ENCODING_REMEDY}"
    for name, cells in table.cells.items():
        if "\ufffd" in name:
            raise InvalidInputError(f"The header has {quoted(name)}, {complaint}")
        if in_cells:
            table.column(name).refuse_any(pl.Series(cells).str.contains("\ufffd"), complaint)
