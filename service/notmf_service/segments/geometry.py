"""Geometry as GeoJSON text, checked to be longitudes and latitudes."""

from collections.abc import Mapping
from typing import Any

import orjson

_DEPTHS = {"Point": 0, "LineString": 1, "MultiLineString": 2}
_LONGITUDE, _LATITUDE = ("lon", "lng", "long", "longitude"), ("lat", "latitude")


def checked(geometry: Any) -> str | None:
    if geometry is None:
        return None
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if not isinstance(kind, str) or kind not in _DEPTHS:
        raise ValueError(f"its geometry must be one of {', '.join(_DEPTHS)}")
    coordinates = _positions(geometry.get("coordinates"), _DEPTHS[kind])
    return orjson.dumps({"type": kind, "coordinates": coordinates}).decode()


def from_columns(row: Mapping[str, Any]) -> Any:
    """A line from start and end columns, or else a point."""
    for first, last in ("start_", "end_"), ("from_", "to_"):
        if (start := _point(row, first)) and (end := _point(row, last)):
            return {"type": "LineString", "coordinates": [start, end]}
    point = _point(row, "")
    return point and {"type": "Point", "coordinates": point}


def number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{cell!r:.60} is not a number") from None


def _point(row: Mapping[str, Any], prefix: str) -> list[Any] | None:
    found = [
        [row[prefix + n] for n in names if prefix + n in row] for names in (_LONGITUDE, _LATITUDE)
    ]
    return [cells[0] for cells in found] if all(found) else None


def _positions(nested: Any, depth: int) -> list[Any]:
    if not isinstance(nested, list) or len(nested) < (1 if depth == 2 else 2):
        raise ValueError("its coordinates are too few, or not nested as GeoJSON has them")
    if depth:
        return [_positions(part, depth - 1) for part in nested]
    longitude, latitude = map(number, nested[:2])
    if not (abs(longitude) <= 180 and abs(latitude) <= 90):
        raise ValueError(
            f"({longitude}, {latitude}) is not a longitude and latitude: convert it to WGS 84"
        )
    return [round(longitude, 6), round(latitude, 6)]
