"""JSON, as one step's columns, or as records: in a list, nested, or one on each line."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import orjson
import polars as pl

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.readings.formats.nested import Part, cells_of, open_nested
from notmf_service.readings.formats.source import Source, too_large
from notmf_service.readings.formats.text import Text
from notmf_service.readings.pages import next_page
from notmf_service.readings.table import (
    ENCODING_REMEDY,
    Cells,
    Document,
    Table,
    Vocabulary,
    is_tolerable,
    quoted,
    row_numbers,
)

_COLUMNAR_KEYS = ("timestamp", "segment_ids", "speeds")
_SHAPES = (
    'Send {"timestamp": "...", "segment_ids": [...], "speeds": [...]}, '
    'or a list of {"segment_id": "...", "timestamp": "...", "speed": ...}.'
)
_COMMENTS = "//", "/*", "#"
_DEEPEST = 32
_VALUE_BYTES = 32  # about what a parsed value takes
_MARKS_AT_ONCE = 2**20
_NOT_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_DESCENT = np.zeros(256, np.int8)
_DESCENT[list(b"[{")], _DESCENT[list(b"]}")] = 1, -1


def open_json(text: Text, records: str | None, vocabulary: Vocabulary) -> Document:
    """One JSON value, or one on each line."""
    first, _, rest = text.head.lstrip().partition(b"\n")
    if first.startswith(b"{") and first.rstrip().endswith(b"}") and rest.strip():
        if b'"segment_ids"' in first:
            raise InvalidInputError(f"The JSON has several batches. {_SHAPES}")
        sample = next(part for part in _lines(text) if part.tree or part.malformed).tree
        return open_nested(text.source, sample, lambda *_: _lines(text), records, vocabulary)
    tree = _parse(data := text.whole(), limit=text.source.limit)
    if isinstance(tree, dict):
        if not records and _is_columnar(tree):
            return _columnar(tree)
        tree = _with_named_cells(tree, text.source)
    document = open_nested(text.source, tree, lambda *_: [Part(tree)], records, vocabulary)
    return replace(document, next_page=page.warning) if (page := next_page(data)) else document


def _lines(text: Text) -> Iterator[Part]:
    done = 0
    for block in text.blocks(quoting=False):
        lines = [line for line in block.data.splitlines() if line.strip()]
        malformed = []
        try:
            records = _parse(b"[" + b",".join(lines) + b"]", limit=text.source.limit)
        except TooLargeError:
            raise
        except InvalidInputError:
            records = []
            for number, line in enumerate(lines, start=done + 1):
                try:
                    records.append(_parse(line, what=f"Row {number}"))
                except InvalidInputError as error:
                    malformed.append(str(error))
                    if ENCODING_REMEDY in str(error) or not is_tolerable(
                        len(malformed), done + len(lines)
                    ):
                        raise InvalidInputError(malformed[0]) from None
        yield Part(records, block.share, malformed)
        done += len(lines)


def _is_columnar(tree: dict[str, Any]) -> bool:
    speeds = tree.get("speeds", [{}])
    return "segment_ids" in tree or not (
        type(speeds) is list and speeds and type(speeds[0]) is dict
    )


def _with_named_cells(tree: dict[str, Any], source: Source) -> Any:
    """Socrata's exports and pandas's `split` name their columns once, above rows of bare cells."""
    match tree:
        case {"data": list(rows), "meta": {"view": {"columns": list(columns)}}}:
            names = [type(column) is dict and column.get("fieldName") for column in columns]
        case {"data": list(rows), "columns": list(names)}:
            pass
        case _:
            return tree
    source.refuse_beyond_limit(len(rows) * len(names) * _VALUE_BYTES)
    keys = list(map(str, names))
    return [
        dict(zip(keys, row, strict=True)) if type(row) is list and len(row) == len(keys) else row
        for row in rows
    ]


def _parse(data: bytes, *, what: str = "The JSON", limit: int | None = None) -> Any:
    refuse_unwieldy_json(data, limit)
    # orjson refuses NaN and rounds integers beyond 64 bits; the slower parser does neither.
    if not _has_19_digits_in_a_row(data):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(data)
    try:
        document = json.loads(data.decode())
        if b"\\u" in data:
            # An escape can spell half a surrogate pair, which no UTF-8 string can hold.
            json.dumps(document, ensure_ascii=False).encode()
    except UnicodeDecodeError:
        raise InvalidInputError(f"{what} is not valid UTF-8. {ENCODING_REMEDY}") from None
    except ValueError as error:
        if isinstance(error, json.JSONDecodeError) and error.doc.startswith(_COMMENTS, error.pos):
            raise has_comment(what, line=error.lineno) from None
        raise InvalidInputError(f"{what} is not valid ({error}). {_SHAPES}") from None
    return document


def has_comment(what: str, *, line: int) -> InvalidInputError:
    return InvalidInputError(
        f"{what} has a comment on line {line}, which JSON does not allow. Remove the comment."
    )


def _has_19_digits_in_a_row(data: bytes) -> bool:
    starts_run = np.frombuffer(data, np.uint8) - ord("0") < 10
    for longer_by in (1, 2, 4, 8, 3):
        starts_run = starts_run[:-longer_by] & starts_run[longer_by:]
    return bool(starts_run.any())


def _columnar(batch: dict[str, Any]) -> Document:
    for key in _COLUMNAR_KEYS:
        if key not in batch:
            raise InvalidInputError(f"The JSON object has no {key!r}. {_SHAPES}")
    for key in batch:
        if key not in (*_COLUMNAR_KEYS, "counts"):
            raise InvalidInputError(f"The JSON object has an unknown key {quoted(key)}. {_SHAPES}")
    if type(batch["timestamp"]) is int:
        batch = batch | {"timestamp": str(batch["timestamp"])}
    for key, kind, noun in zip(
        _COLUMNAR_KEYS, (str, list, list), ("string", "list", "list"), strict=True
    ):
        if not isinstance(batch[key], kind):
            raise InvalidInputError(f"{key!r} is {quoted(batch[key])}, not a {noun}. {_SHAPES}")
    timestamp, ids, speeds = (batch[key] for key in _COLUMNAR_KEYS)
    if len(ids) != len(speeds):
        raise InvalidInputError(
            f"'segment_ids' has {len(ids)} entries and 'speeds' has {len(speeds)}. "
            "Give one speed for each id, and null where there is none."
        )
    cells: dict[str, Cells] = {
        "segment_id": cells_of(ids),
        "timestamp": pl.Series([timestamp]).new_from_index(0, len(ids)),
        "speed": speeds,
    }
    if (counts := batch.get("counts")) is not None:
        if not isinstance(counts, list) or len(counts) != len(ids):
            raise InvalidInputError("'counts' must be a list with an entry for each id.")
        cells["count"] = counts
    table = Table(cells, row_numbers(len(ids)))
    return Document(list(cells), lambda _: iter([table]), form="columnar", timestamp=timestamp)


def refuse_unwieldy_json(data: bytes, limit: int | None = None) -> None:
    """Refuse deep nesting, and more values than would fit in `limit` bytes once parsed."""
    could_overflow = limit is not None and _VALUE_BYTES * len(data) > limit
    if limit and could_overflow and _VALUE_BYTES * sum(map(data.count, b",[{")) > limit:
        raise too_large(limit)
    if _nests_too_deep(data):
        raise InvalidInputError(
            f"The JSON is nested more than {_DEEPEST} levels deep. Send flatter records."
        )


def _nests_too_deep(data: bytes) -> bool:
    # `[` and `{` differ in one bit, and a columnar batch has only three of them.
    if np.count_nonzero(np.frombuffer(data, np.uint8) | 0x20 == ord("{")) <= _DEEPEST:
        return False
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(data.translate(None, _NOT_MARKS), np.uint8)
    depth, in_string = 0, False
    for first in range(0, len(marks), _MARKS_AT_ONCE):
        some = marks[first : first + _MARKS_AT_ONCE]
        quotes = some == ord('"')
        quoted = np.logical_xor.accumulate(quotes) ^ in_string
        descents = _DESCENT[some[~(quoted | quotes)]]
        if depth + descents.cumsum().max(initial=0) > _DEEPEST:
            return True
        depth, in_string = depth + int(descents.sum()), quoted[-1]
    return False
