"""The segments along a line, such as another router's route."""

import numpy as np

from notmf.backend import Floats
from notmf_service.errors import InvalidInputError
from notmf_service.matching.matcher import NEAR_METRES, match
from notmf_service.matching.paths import paths_of
from notmf_service.state.details import Details
from notmf_service.state.graph import Way, in_space

_MOST_METRES = 500_000
_SPACING_METRES = 40
_SLIVER_METRES = 5  # A line that ends at a junction also touches the segments beyond it.


def match_line(details: Details, lon_lat: Floats) -> Way:
    """Raises unless roads that join run along all of it."""
    if not details.graph.has_line.any():
        raise InvalidInputError("the network has no map to lay a line on: give its segments lines")
    points, paths = _evenly_spaced(lon_lat), paths_of(details)
    driven, is_near = match(paths, points, np.zeros(len(points)))
    if not is_near.any() and len(paths.graph.near(points[:1, ::-1], NEAR_METRES).points):
        raise InvalidInputError("the line's latitudes and longitudes look swapped")
    if len(lost := np.setdiff1d(np.arange(len(points) - 1), driven.legs)):
        lon, lat = points[lost[0] + is_near[lost[0]]]
        raise InvalidInputError(
            f"the line leaves the network at {lon:.5f},{lat:.5f}: no road goes its way there. "
            "Check its direction and any `precision`, and that it is not a simplified line"
        )

    is_first = driven.begins_a_pass
    segments, starts = driven.segments[is_first], driven.starts[is_first]
    ends, lengths = driven.ends[np.roll(is_first, -1)], paths.lengths[segments]
    if len(turns := np.flatnonzero(((1 - ends) * lengths)[:-1] > NEAR_METRES)):
        name = paths.graph.ids[int(segments[turns[0]])]
        raise InvalidInputError(
            f"the line turns round in the middle of segment {name!r}: time each direction alone"
        )
    metres = (ends - starts) * lengths
    first = int(len(segments) > 1 and metres[0] < _SLIVER_METRES)
    last = len(segments) - 1 - int(len(segments) > first + 1 and metres[-1] < _SLIVER_METRES)
    return Way(segments[first : last + 1], float(starts[first]), float(ends[last]))


def _evenly_spaced(lon_lat: Floats) -> Floats:
    """Points all along the line, so that a long straight part cannot cross what is not a road."""
    strides = np.linalg.norm(np.diff(in_space(lon_lat), axis=0), axis=1)
    along = np.append(0, strides.cumsum())
    if not 0 < along[-1] <= _MOST_METRES:
        raise InvalidInputError(
            f"the line is {along[-1] / 1000:,.0f} km long: give one of more than 0 and up to "
            f"{_MOST_METRES // 1000} km"
        )
    places = np.linspace(0, along[-1], int(along[-1] / _SPACING_METRES) + 2)
    lon, lat = np.unwrap(lon_lat[:, 0], period=360), lon_lat[:, 1]
    return np.column_stack([np.interp(places, along, lon), np.interp(places, along, lat)])
