"""The points of a road's line, in the several ways that feeds nest or spell them."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

from notmf_service.readings.names import find, like, matching

_AXES = ("lng", "lat"), ("lon", "lat"), ("longitude", "latitude"), ("x", "y")
_PAIR = re.compile(r"(-?\d{1,2}\.\d+),(-?\d{1,3}\.\d+)")
_CUT_AT = 250  # characters. NYC's feed ends a longer text wherever it is, even within a number.
_MOST_DEGREES = 0.5
_LONG_KM, _FARTHEST_KM = 20, 500  # between two neighbouring points of a line


def point_columns(names: Sequence[str], within: str | None = None) -> list[str]:
    """The columns that hold a place: its coordinates, or its latitude and its longitude."""
    if within is not None:
        names = [name for name in names if matching(within, [name.rpartition(".")[0]])]
    pairs = (like(lat, names)[:1] + like(lon, names)[:1] for lon, lat in _AXES)
    return like("coordinates", names)[:1] or next((pair for pair in pairs if len(pair) == 2), [])


def id_columns(wanted: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """The file's own spellings. An object that holds a point stands for that point's columns."""
    found: list[str] = []
    for name in wanted:
        point = [] if matching(name, names) else point_columns(names, name)
        found += point or [find(name, names, setting="id_column")]
    return tuple(found)


def points(value: Any) -> list[list[Any]]:
    """As longitude and latitude, unchecked."""
    return _spelled(value) if isinstance(value, str) else list(_nested(value))


def ends(value: Any) -> str | None:
    """An id for a road that has none: where it starts and where it ends, or its one point."""
    try:
        line = points(value)
        both = line if len(line) == 1 else [line[0], line[-1]]
        return "_".join(f"{float(n):.5f}" for lon, lat in both for n in (lat, lon))
    except (IndexError, TypeError, ValueError, OverflowError):
        return None


def misplacement(geometry: dict[str, Any]) -> str | None:
    """Why a valid GeoJSON geometry cannot be a road's, if it cannot."""
    line = points(geometry["coordinates"])
    if len(line) > 1 and not any(map(any, line)):
        return "it lies at 0,0"
    parts = geometry["coordinates"] if geometry["type"] == "MultiLineString" else [line]
    for (lon, lat), end in chain.from_iterable(map(pairwise, parts)):
        if (far := _km_apart(lon, lat, end)) < _LONG_KM:
            continue
        if 20 * min(_km_apart(-lon, lat, end), _km_apart(lon, -lat, end)) < far:
            return "one of its points seems to have lost a minus sign"
        if far > _FARTHEST_KM:
            is_zero = [0, 0] in ([lon, lat], end)
            return "one of its points is 0,0" if is_zero else f"it leaps {far:,.0f} km"
    return None


def _km_apart(lon: float, lat: float, other: list[float]) -> float:
    """Roughly."""
    east = (other[0] - lon + 180) % 360 - 180
    return 111.2 * math.hypot(east * math.cos(math.radians(lat)), other[1] - lat)


def _nested(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, dict):
        if axes := next((pair for pair in _AXES if value.keys() >= {*pair}), None):
            yield [value[axis] for axis in axes]
            return
        value = list(value.values())
    elif isinstance(value, list) and len(value) > 1 and isinstance(value[0], int | float):
        yield value[:2]
        return
    for part in value if isinstance(value, list) else ():
        yield from _nested(part)


def _spelled(text: str) -> list[list[Any]]:
    """From `lat,lon lat,lon`, without the pairs that are cut short or mistyped."""
    pairs = text.split()[: -1 if len(text) >= _CUT_AT else None]
    line = [[float(pair[2]), float(pair[1])] for pair in map(_PAIR.fullmatch, pairs) if pair]
    middle = [statistics.median(axis) for axis in zip(*line, strict=True)]
    return [
        point
        for point in line
        if all(abs(a - b) < _MOST_DEGREES for a, b in zip(point, middle, strict=True))
    ]
