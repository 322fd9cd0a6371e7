"""Map matching."""

from notmf.backend import Floats
from notmf_service.state.graph import RoadGraph, Way


def match_line(graph: RoadGraph, lon_lat: Floats) -> Way:
    raise NotImplementedError
