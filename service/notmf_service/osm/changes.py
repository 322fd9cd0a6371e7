"""How a newer extract differs from the map that a network has."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import orjson
import polars as pl

from notmf_service.osm.segments import MapSegment, RoadMap
from notmf_service.state.graph import in_space

_MAP_ID = r"^[0-9]+_[0-9]+_[0-9]+$"
_DETOUR_SHARE, _DETOUR_METRES = 0.1, 10  # A road that is redrawn may grow by this much.
_MOST_VISITS = 3  # So many ways to one node are followed further.

_Strides = dict[int, list[tuple[int, float, str]]]
"""For each node, the next nodes, with the metres to each and the segment that leads there."""


class Gone(NamedTuple):
    """A segment that the newer extract does not have."""

    id: str
    length_m: float
    has_readings: bool
    successors: list[str]  # the new segments that run where it did

    @property
    def fate(self) -> str:
        return ("dropped", "replaced", "split")[min(len(self.successors), 2)]


@dataclass(frozen=True)
class Changes:
    is_first: bool
    added: int
    redrawn: set[str]
    gone: list[Gone]
    outside: list[str]  # They lie beyond the extract, which so says nothing about them.


def compare(stored: pl.DataFrame, new: RoadMap) -> Changes:
    """`stored` is what `Client.segments` gives. Segments that came from no map are passed over."""
    stored = stored.filter(pl.col("segment_id").str.contains(_MAP_ID)).drop_nulls("road_class")
    by_id = {each.id: each for each in new.segments}
    corners = np.array(list(new.points.values()))
    low, high = corners.min(axis=0), corners.max(axis=0)

    drawn, redrawn, missing, outside = set(), set(), [], []
    columns = "segment_id", "geometry", "length_m", pl.col("last_speed").is_not_null()
    for old, shape, metres, has_readings in stored.select(columns).iter_rows():
        geometry = orjson.loads(shape or "{}")
        line = geometry["coordinates"] if geometry.get("type") == "LineString" else []
        if line:
            drawn.add(old)
        if old in by_id:
            if list(map(tuple, line)) != new.line(by_id[old]):
                redrawn.add(old)
        elif line and ((low <= line) & (line <= high)).all(axis=1).any():
            missing.append((old, metres, has_readings))
        elif line:
            outside.append(old)

    added = [segment for i, segment in by_id.items() if i not in drawn]
    strides = _strides(added if missing else [], new)
    gone = [Gone(i, m, has, _successors(i, m, strides)) for i, m, has in missing]
    return Changes(stored.is_empty(), len(added), redrawn, gone, outside)


def _strides(segments: Sequence[MapSegment], new: RoadMap) -> _Strides:
    strides: _Strides = defaultdict(list)
    for segment in segments:
        lengths = np.linalg.norm(np.diff(in_space(np.array(new.line(segment))), axis=0), axis=1)
        for (node, following), metres in zip(pairwise(segment.nodes), lengths, strict=True):
            strides[node].append((following, float(metres), segment.id))
    return strides


def _successors(old: str, length_m: float, strides: _Strides) -> list[str]:
    """The new segments on the way between its ends that is closest to it in length, if any is."""
    _, start, end = map(int, old.split("_"))
    slack = _DETOUR_SHARE * length_m + _DETOUR_METRES
    queue: list[tuple[float, int, int, list[str]]] = [(0.0, start, start, [])]
    visits: Counter[int] = Counter()
    best: tuple[float, list[str]] = slack, []
    while queue and queue[0][0] <= length_m + slack:
        metres, node, previous, path = heapq.heappop(queue)
        visits[node] += 1
        if node == end and path:
            best = min(best, (abs(metres - length_m), path))
        elif visits[node] <= _MOST_VISITS:
            for following, stride, segment in strides.get(node, ()):
                if following != previous:
                    onward = path if path[-1:] == [segment] else [*path, segment]
                    heapq.heappush(queue, (metres + stride, following, node, onward))
    return best[1]
