"""A table of finished trips, in any format that the reader takes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import orjson
import polars as pl

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.readings import ReadOptions
from notmf_service.readings.formats import open_document
from notmf_service.readings.formats.nested import MOST_FIELDS
from notmf_service.readings.formats.source import Source
from notmf_service.readings.names import key
from notmf_service.readings.numbers import read_numbers
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import (
    Column,
    MalformedRowsError,
    Table,
    Vocabulary,
    is_tolerable,
)
from notmf_service.readings.timestamps import Clock
from notmf_service.zones import zone_named

MOST_TRIPS, MOST_BYTES = 20_000, 32 * 2**20  # in one request, the bytes once they are unpacked
_MOST_IDS = 2_000_000  # in all the paths of one request
POINTS = "from_lon", "from_lat", "to_lon", "to_lat"

_COLUMNS = {key(name): name for name in ("depart", "seconds", "segments", *POINTS)}
_VOCABULARY = Vocabulary(
    lambda name: key(name) in _COLUMNS, lambda n: key(n) == "depart", ["trips"]
)
_SCHEMA = pl.Schema(
    {"depart": pl.Int64(), "seconds": pl.Float64(), "segments": pl.List(pl.String())}
    | dict.fromkeys(POINTS, pl.Float64())
)


class PostedTrips(NamedTuple):
    rows: pl.DataFrame  # `depart` is in seconds from 1970. What was not given is null.
    malformed: list[str]


def read_trips(body: bytes, *, timezone: str, limit: int = MOST_BYTES) -> PostedTrips:
    """A time with no offset is read in `timezone`. A few malformed rows cost only themselves."""
    if not body.strip():
        raise InvalidInputError("The input is empty. Send trips as JSON, CSV or Parquet.")
    options = ReadOptions()
    document = open_document(Source(body, min(limit, MOST_BYTES)), options, _VOCABULARY)
    if len(document.names) > MOST_FIELDS:
        raise TooLargeError(f"The table has over {MOST_FIELDS:,} columns. Leave some out.")
    if not document.has_header and not any(len(t.rows) for t in document.tables(["depart"])):
        return PostedTrips(_SCHEMA.to_frame(), [])
    names = _columns_among(document.names)
    survey = Survey(partial(document.tables, list(names.values())), vars(options))
    survey.numeric.update(names[name] for name in ("seconds", *POINTS) if name in names)
    parse = partial(_parsed, names=names, clock=Clock(zone_named(timezone), survey))
    frames, malformed, count, ids = [_SCHEMA.to_frame()], list[str](), 0, 0
    for table in survey.tables():
        if (count := count + len(table.rows) + len(table.malformed)) > MOST_TRIPS:
            raise TooLargeError(f"The table has over {MOST_TRIPS:,} trips. Send it in parts.")
        paths = table.column(names["segments"]).cells if "segments" in names else []
        if (ids := ids + sum(map(_length, paths))) > _MOST_IDS:
            raise TooLargeError(f"The paths have over {_MOST_IDS:,} ids. Send them in parts.")
        frame, reasons = _sound_rows(table, parse)
        frames.append(frame)
        malformed += reasons
    if not is_tolerable(len(malformed), count):
        raise InvalidInputError(malformed[0])
    return PostedTrips(pl.concat(frames), malformed)


def _columns_among(names: Sequence[str]) -> dict[str, str]:
    found = {_COLUMNS[key(name)]: name for name in names if key(name) in _COLUMNS}
    wanted = ["depart", "seconds", *([] if "segments" in found else POINTS)]
    if lacking := [name for name in wanted if name not in found]:
        raise InvalidInputError(
            f"The table has no column `{lacking[0]}`. A trip has `depart`, `seconds`, and either "
            "`segments` or `from_lon`, `from_lat`, `to_lon` and `to_lat`."
        )
    return found


def _sound_rows(
    table: Table, parse: Callable[[Table], pl.DataFrame]
) -> tuple[pl.DataFrame, Sequence[str]]:
    while len(table.rows):
        try:
            return parse(table), table.malformed
        except MalformedRowsError as error:
            table = table.without(error.wrong, str(error))
    return _SCHEMA.to_frame(), table.malformed


def _parsed(table: Table, *, names: dict[str, str], clock: Clock) -> pl.DataFrame:
    columns = {name: table.column(given) for name, given in names.items()}
    cells = {"depart": clock.instants([columns.pop("depart")]).dt.epoch("s")}
    if "segments" in columns:
        cells["segments"] = _paths(columns.pop("segments"))
    for name, column in columns.items():
        cells[name] = read_numbers(column, clock.survey, complaint="which is not a number.")
    return pl.DataFrame(cells).match_to_schema(_SCHEMA, missing_columns="insert")


def _paths(column: Column) -> pl.Series:
    paths = list(map(_path, column.cells))
    column.reject(pl.Series([path is None for path in paths]), "which is not a list of ids.")
    return pl.Series(paths, dtype=pl.List(pl.String))


def _length(cell: Any) -> int:
    """How many ids a path has, without taking its text apart."""
    return len(cell) if isinstance(cell, list) else str(cell).count(",") + 1


def _path(cell: Any) -> list[str] | None:
    """From a list, or from text that holds one in JSON or parted by commas."""
    if isinstance(cell, str) and cell.startswith("["):
        with suppress(orjson.JSONDecodeError):
            cell = orjson.loads(cell)
    if isinstance(cell, str):
        return [i.strip() for i in cell.split(",") if i.strip()]
    ids = cell if isinstance(cell, list) else [] if cell is None else [cell]
    return list(map(str, ids)) if set(map(type, ids)) <= {str, int} else None
