"""A route that is given as a line, such as one from another router."""

import re
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import polyline
from pydantic import BaseModel, ConfigDict, Field, field_validator

from notmf.backend import Floats
from notmf_service.errors import InvalidInputError
from notmf_service.matching.lines import match_line
from notmf_service.schemas import LineString
from notmf_service.state.details import Details
from notmf_service.state.graph import Way

_MOST_POINTS, _MOST_NUMBERS = 20_000, 4  # A point may also have a height and a measure.
_POINTS_RULE = f"a line has 2 to {_MOST_POINTS:,} points, each a longitude and a latitude"
_POLYLINE = re.compile(r"(?:[_-~]{0,6}[?-^])*+")  # Seven characters hold any number of degrees.


class LineBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    geometry: LineString | None = Field(default=None, description="A line, in place of `segments`.")
    polyline: str | None = Field(
        default=None, max_length=12 * _MOST_POINTS, description="The same as an encoded polyline."
    )
    precision: Literal[5, 6] = Field(default=5, description="5 for OSRM's, and 6 for Valhalla's.")

    @field_validator("geometry", mode="before")
    @classmethod
    def _is_within_limits(cls, geometry: Any) -> Any:
        """This comes first, since pydantic would make an error of each of millions of values."""
        match geometry:
            case {"coordinates": list(points)} if len(points) > _MOST_POINTS or any(
                isinstance(point, list) and len(point) > _MOST_NUMBERS for point in points
            ):
                raise ValueError(_POINTS_RULE)
        return geometry

    @property
    def has_line(self) -> bool:
        return self.geometry is not None or self.polyline is not None

    def matched(self, details: Details) -> tuple[list[str], Way]:
        way = match_line(details, self._points())
        return details.graph.ids.gather(way.segments).to_list(), way

    def _points(self) -> Floats:
        if self.geometry and self.polyline is not None:
            raise InvalidInputError("give either `geometry` or `polyline`")
        points = (
            self.geometry.coordinates if self.geometry else _decoded(self.polyline, self.precision)
        )
        if not 2 <= len(points) <= _MOST_POINTS or min(map(len, points)) < 2:
            raise InvalidInputError(_POINTS_RULE)
        lon_lat = np.array([point[:2] for point in points], float)
        if not (np.abs(lon_lat) <= (180, 90)).all():
            advice = "the longitude comes first" if self.geometry else "try the other `precision`"
            raise InvalidInputError(f"the line has a point that is not on the Earth: {advice}")
        return lon_lat


def _decoded(text: str | None, precision: int) -> list[list[float]]:
    if _POLYLINE.fullmatch(text := text or ""):
        with suppress(IndexError):
            return list(map(list, polyline.decode(text, precision, geojson=True)))
    raise InvalidInputError("`polyline` is cut short, or is no encoded polyline")
