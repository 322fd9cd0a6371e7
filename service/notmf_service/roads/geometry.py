"""A segment's point or line, from GeoJSON, from columns, or as a feed nests it."""

from collections.abc import Mapping
from typing import Any

import orjson

from notmf_service.readings.lines import points

_DEPTHS = {"Point": 0, "LineString": 1, "MultiLineString": 2}
_LONGITUDE, _LATITUDE = ("lon", "lng", "long", "longitude"), ("lat", "latitude")
_ENDS = ("start", "end"), ("from", "to")
_LINES = "linkpoints", "line", "shapelinks", "coordinatescoordinate", "paths", "pointcoordinates"
_PREFIXES = "", *(prefix for pair in _ENDS for prefix in pair)

KEYS = *_LINES, *(prefix + axis for prefix in _PREFIXES for axis in (*_LONGITUDE, *_LATITUDE))


def geometry_text(row: Mapping[str, Any]) -> str | None:
    """Return a row's geometry as GeoJSON text. Raises ValueError if it is invalid."""
    if (geometry := row.get("geometry") or _in_columns(row)) is None:
        return None
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if not isinstance(kind, str) or kind not in _DEPTHS:
        raise ValueError(f"its geometry must be one of {', '.join(_DEPTHS)}")
    coordinates = _positions(geometry.get("coordinates"), _DEPTHS[kind])
    return orjson.dumps({"type": kind, "coordinates": coordinates}).decode()


def number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{cell!r:.60} is not a number") from None


def _in_columns(row: Mapping[str, Any]) -> Any:
    for first, last in _ENDS:
        if (start := _point(row, first)) and (end := _point(row, last)):
            return {"type": "LineString", "coordinates": [start, end]}
    for name in _LINES:
        if len(line := points(row.get(name))) > 1:
            return {"type": "LineString", "coordinates": line}
    point = _point(row, "")
    return point and {"type": "Point", "coordinates": point}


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
