"""A route that is given as a line, such as one from another router."""

from typing import Literal

import numpy as np
import polyline
from pydantic import BaseModel, ConfigDict, Field

from notmf.backend import Floats
from notmf_service.errors import InvalidInputError
from notmf_service.matching.lines import match_line
from notmf_service.schemas import LineString
from notmf_service.state.details import Details
from notmf_service.state.graph import Way

_MOST_POINTS = 20_000


class LineBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    geometry: LineString | None = Field(default=None, description="A line, in place of `segments`.")
    polyline: str | None = Field(
        default=None, max_length=12 * _MOST_POINTS, description="The same as an encoded polyline."
    )
    precision: Literal[5, 6] = Field(default=5, description="5 for OSRM's, and 6 for Valhalla's.")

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
            raise InvalidInputError(
                f"a line has 2 to {_MOST_POINTS:,} points, each a longitude and a latitude"
            )
        lon_lat = np.array([point[:2] for point in points], float)
        if not (np.abs(lon_lat) <= (180, 90)).all():
            advice = "the longitude comes first" if self.geometry else "try the other `precision`"
            raise InvalidInputError(f"the line has a point that is not on the Earth: {advice}")
        return lon_lat


def _decoded(text: str | None, precision: int) -> list[list[float]]:
    try:
        return list(map(list, polyline.decode(text or "", precision, geojson=True)))
    except (IndexError, OverflowError):
        raise InvalidInputError("`polyline` is cut short, or is no encoded polyline") from None
