"""JSON, as one step's columns or as a list of records."""

import json
from contextlib import suppress
from typing import Any

import orjson
import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.layout import Layout
from notmf_service.readings.table import Cells, Table, quoted, row_numbers

_COLUMNAR_KEYS = ("timestamp", "segment_ids", "speeds")
_SHAPES = (
    'Send {"timestamp": "...", "segment_ids": [...], "speeds": [...]}, '
    'or a list of {"segment_id": "...", "timestamp": "...", "speed": ...}.'
)


def read_json(text: str, layout: Layout) -> Table:
    # orjson refuses NaN and rounds integers beyond 64 bits; the slower parser does neither.
    with suppress(orjson.JSONDecodeError):
        table = _tabulate(orjson.loads(text), layout)
        if not any(_has_floats(table.cells.get(name, [])) for name in layout.ids):
            return table
    return _tabulate(_parse_exactly(text), layout)


def _has_floats(cells: Cells) -> bool:
    return isinstance(cells, list) and float in set(map(type, cells))


def _parse_exactly(text: str) -> Any:
    try:
        document = json.loads(text)
        if "\\u" in text:
            # An escape can spell half a surrogate pair, which no UTF-8 string can hold.
            json.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"The JSON is not valid ({error}). {_SHAPES}") from None
    return document


def _tabulate(document: Any, layout: Layout) -> Table:
    return _columnar(document) if isinstance(document, dict) else _records(document, layout)


def _columnar(batch: dict[str, Any]) -> Table:
    for key in _COLUMNAR_KEYS:
        if key not in batch:
            raise InvalidInputError(f"The JSON object has no {key!r}. {_SHAPES}")
    for key in batch:
        if key not in _COLUMNAR_KEYS:
            raise InvalidInputError(f"The JSON object has an unknown key {quoted(key)}. {_SHAPES}")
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
        "segment_id": _cells(ids),
        "timestamp": pl.repeat(timestamp, len(ids), dtype=pl.String, eager=True),
        "speed": speeds,
    }
    return Table(list(cells), cells, row_numbers(len(ids)), timestamp)


def _records(records: list[Any], layout: Layout) -> Table:
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InvalidInputError(f"Row {number} is {quoted(record)}, not an object. {_SHAPES}")
    names = list(records[0]) if records else layout.columns
    cells = {
        name: _cells(_values(records, name))
        for name in layout.columns
        if not records or any(name in record for record in records)
    }
    return Table(names, cells, row_numbers(len(records)))


def _values(records: list[dict[str, Any]], key: str) -> list[Any]:
    try:
        return [record[key] for record in records]
    except KeyError:
        number = next(n for n, record in enumerate(records, start=1) if key not in record)
        raise InvalidInputError(
            f"Row {number} has no {quoted(key)}. Give every record that key; a speed may be null."
        ) from None


def _cells(values: list[Any]) -> Cells:
    if values and isinstance(values[0], str):
        with suppress(TypeError, ValueError, OverflowError):
            return pl.Series(values, dtype=pl.String)
    return values
