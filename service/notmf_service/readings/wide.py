"""Tables with a row for each time and a column for each segment."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence, Set
from decimal import Decimal

import numpy as np
import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.names import (
    is_another_measure,
    key,
    listed,
    named_twice,
    unit_in,
    words,
)
from notmf_service.readings.table import Table, option
from notmf_service.units import Unit

ID, SPEED = "segment", "speed"

_CELLS_AT_ONCE = 500_000
_FASTEST = 260
_UNIT_SUFFIX = re.compile(r"\s*[(\[]([^()\[\]]+)[)\]]$")
# A name of this kind belongs to a long table, whose ids would otherwise be read as speeds.
_MEASURE = re.compile(
    "id|speed|velocity|geschwindigkeit|vitesse|velocidad|value|count|volume|flow|occupancy"
    "|mph|kph|kmh|time|hour|minute|lat|lon|latitude|longitude"
)
_STREET = re.compile(r"(?i)\b(st|street|rd|road|ave|avenue|way|hill|drive|\w+ row)\b")
_ROLE = re.compile(
    "(segment|link|sensor|detector|station|road|site|tmc)(id|code|name)?|name|.*speed"
)


def segment_columns(names: Sequence[str], taken: Set[str]) -> tuple[str, ...]:
    """The columns not `taken` that could be named for segments, unless the table is a long one."""
    others = [name for name in names if name and name not in taken]
    flows = _flows_beside_speeds(others)
    segments = [name for name in others if not _is_covariate(name) and name not in flows]
    if _lettered(flows) or any(_names_a_role(_id(name)) for name in _lettered(others)):
        return ()
    if len(segments) == 1 and _lettered(segments):
        return ()
    if repeated := [name for name, count in Counter(segments).items() if count > 1]:
        raise named_twice(repeated[0])
    return tuple(segments)


def doubts(names: Sequence[str], taken: Set[str], segments: Sequence[str]) -> Iterator[str]:
    used = {"", *taken, *segments}
    if others := [name for name in names if name not in used]:
        yield f"{listed(others, 10)} were left out, as they are not named like segments."
    numbers = [int(name) for name in names if re.fullmatch(r"1?[0-9]{1,2}", name)]
    if len(numbers) == len(names) and numbers != sorted(numbers):
        yield "The first row was taken for the segments' ids. If it holds speeds, add a header."
    if 0 < len(lettered := _lettered(segments)) <= len(segments) / 2:
        yield (
            f"{listed(lettered, 10)} were taken for segments, though the others have numbers in "
            "their names. If they hold no speeds, remove them, from the network too."
        )


def counted(readings: pl.DataFrame, *, factor: float) -> list[str]:
    """The segments whose columns hold counts: unlike a code, their high values vary."""
    high = readings.filter(pl.col("speed") > _FASTEST * factor)
    variety = high.group_by("segment_id", maintain_order=True).agg(pl.col("speed").n_unique())
    often = pl.col("speed") >= max(2, len(readings) / readings["segment_id"].n_unique() / 20)
    return variety.filter(often)["segment_id"].to_list()


def unit_of(segments: Sequence[str]) -> Unit | None:
    units = {_suffixed_unit(name) for name in segments}
    if len(units) > 1:
        raise InvalidInputError("The columns state different units. Give each unit its own file.")
    return units.pop()


def lengthen(table: Table, segments: Sequence[str], times: Sequence[str]) -> Iterator[Table]:
    """The same cells as one row for each segment and time."""
    height, width = len(table.rows), len(segments)
    kept = {name: pl.Series(table.cells[name]) for name in table.cells.keys() - set(segments)}
    if (
        times
        and height > 2
        and 2 * pl.DataFrame({name: kept[name] for name in times}).n_unique() <= height
    ):
        raise InvalidInputError(
            "Cannot tell which columns hold the segment ids and the speeds. Name them with "
            f"{option('id_column')} and {option('speed_column')}."
        )
    if not height:
        yield Table(kept | {ID: [], SPEED: []}, table.rows, table.share, table.malformed)
    ids = pl.Series([_id(name) for name in segments])
    speeds = _stacked(table, segments)
    for done in range(0, height * width, _CELLS_AT_ONCE):
        rows, columns = np.divmod(
            np.arange(done, min(done + _CELLS_AT_ONCE, height * width)), width
        )
        cells = {name: column.gather(rows) for name, column in kept.items()}
        cells |= {ID: ids.gather(columns), SPEED: speeds.gather(columns * height + rows)}
        yield Table(cells, table.rows.gather(rows), table.share, () if done else table.malformed)


def _stacked(table: Table, segments: Sequence[str]) -> pl.Series:
    columns = [pl.Series(table.cells[name]) for name in segments]
    if all(column.dtype.is_numeric() for column in columns):
        return pl.concat([column.cast(pl.Float64) for column in columns], rechunk=True)
    also, complaint = (int, float, Decimal), "which is not a speed. Remove that column."
    texts = [table.column(name).text(also=also, complaint=complaint) for name in segments]
    return pl.concat(texts, rechunk=True)


def _flows_beside_speeds(names: Sequence[str]) -> list[str]:
    """Engineers write q or n for a count, and v for a speed, as in `q_cars` and `v_cars`."""

    def stem(name: str, symbol: str) -> str | None:
        rest, found = re.subn(f"(?<![a-z]){symbol}(?![a-z])", "*", "_".join(words(name)), count=1)
        return rest if found else None

    speeds = {stem(name, "v") for name in names} - {None}
    return [name for name in names if speeds and stem(name, "[qn]") in speeds]


def _lettered(names: Sequence[str]) -> list[str]:
    return [name for name in names if not re.search(r"\d", name)]


def _is_covariate(name: str) -> bool:
    return is_another_measure(name) and not _STREET.search(name)


def _names_a_role(name: str) -> bool:
    return bool(_ROLE.fullmatch(key(name))) or any(map(_MEASURE.fullmatch, words(name)))


def _suffixed_unit(name: str) -> Unit | None:
    suffix = _UNIT_SUFFIX.search(name)
    return unit_in(suffix[1]) if suffix else None


def _id(name: str) -> str:
    return _UNIT_SUFFIX.sub("", name) if _suffixed_unit(name) else name
