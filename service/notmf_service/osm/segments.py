"""Cutting an extract's roads into directed segments, with the turns that each forbids."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.osm.extract import (
    Extract,
    Point,
    Restriction,
    Road,
    read_extract,
    refuse_too_many,
)
from notmf_service.readings import Identification
from notmf_service.state.graph import in_space
from notmf_service.units import METRES_PER_MILE

_MOST_AT_A_NODE = 100  # The turns at a node grow as the square of its roads.


@dataclass(frozen=True, slots=True)
class MapSegment:
    road: Road
    forward: bool
    nodes: list[int]
    no_turn_to: set[int] = field(default_factory=set)

    @property
    def id(self) -> str:
        return f"{self.road.way}_{self.nodes[0]}_{self.nodes[-1]}"


@dataclass(frozen=True)
class RoadMap:
    segments: list[MapSegment]
    points: dict[int, Point]
    warnings: list[str]

    def line(self, segment: MapSegment) -> list[Point]:
        return [self.points[node] for node in segment.nodes]

    @property
    def identification(self) -> Identification:
        """The segments' lengths, which turn travel times into speeds."""
        points = in_space(np.array([point for each in self.segments for point in self.line(each)]))
        along = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        stops = np.cumsum([len(each.nodes) for each in self.segments])
        miles = (along[stops - 1] - along[np.append(0, stops[:-1])]) / METRES_PER_MILE
        ids = [each.id for each in self.segments]
        return Identification(pl.DataFrame({"segment_id": ids, "miles": miles}))


def read_map(path: Path) -> RoadMap:
    extract = read_extract(path)
    runs = [run for road in extract.roads.values() for run in road.runs]
    uses = Counter(node for run in runs for node in run)
    for node, count in uses.most_common(1):
        if count > _MOST_AT_A_NODE:
            raise TooLargeError(
                f"More than {_MOST_AT_A_NODE} roads meet at node {node}. Correct the map there."
            )
    junctions = {node for node, count in uses.items() if count > 1} | extract.barriers
    segments = [each for road in extract.roads.values() for each in _cut(road, junctions)]
    if not segments:
        raise InvalidInputError(
            f"{path} has no roads for cars. An extract needs ways with a `highway` tag, and "
            "their nodes."
        )
    refuse_too_many(len(segments))
    # Those that share their ends go up together, so the server sees that START_END is ambiguous.
    segments.sort(key=lambda each: (each.nodes[0], each.nodes[-1], each.road.way))

    warnings = []
    if extract.cut_roads:
        warnings.append(
            f"{extract.cut_roads:,} ways have nodes that are not in the file, as at an extract's "
            "edge. Only their stretches inside it are kept."
        )
    if ignored := _forbid_turns(segments, extract):
        warnings.append(
            f"{ignored:,} of {len(extract.restrictions):,} turn restrictions are not applied, as "
            "they pass through a way, or do not join two of the map's roads at their ends."
        )
    return RoadMap(segments, extract.points, warnings)


def _cut(road: Road, junctions: set[int]) -> Iterator[MapSegment]:
    """Where a loop would give two segments one id, it is cut at a node in between as well."""
    taken: set[str] = set()

    def directed(pieces: list[list[int]]) -> Iterator[MapSegment]:
        for nodes in sorted(pieces, key=len):
            both = [MapSegment(road, way, nodes if way else nodes[::-1]) for way in road.limits]
            if len(ids := {each.id for each in both} - taken) == len(both):
                taken.update(ids)
                yield from both
            elif len(nodes) > 2:  # With only two, the way runs over the same stretch again.
                middle = len(nodes) // 2
                yield from directed([nodes[: middle + 1], nodes[middle:]])

    return directed([piece for run in road.runs for piece in _between(junctions, run)])


def _between(junctions: set[int], run: list[int]) -> list[list[int]]:
    cuts = [0, *(place for place in range(1, len(run) - 1) if run[place] in junctions), len(run)]
    return [run[first : last + 1] for first, last in pairwise(cuts)]


def _forbid_turns(segments: list[MapSegment], extract: Extract) -> int:
    """Fill in `no_turn_to`, and count the restrictions that could not be applied."""
    watched = extract.barriers | {each.via for each in extract.restrictions}
    arriving: dict[int | None, list[MapSegment]] = defaultdict(list)
    leaving: dict[int | None, list[MapSegment]] = defaultdict(list)
    for segment in segments:
        for at, node in (leaving, segment.nodes[0]), (arriving, segment.nodes[-1]):
            if node in watched:
                at[node].append(segment)

    for barrier in extract.barriers:
        for segment in arriving[barrier]:  # A car can only turn back.
            segment.no_turn_to.update({s.nodes[1] for s in leaving[barrier]} - {segment.nodes[-2]})
    return sum(
        not _restrict(each, arriving[each.via], leaving[each.via]) for each in extract.restrictions
    )


def _restrict(
    restriction: Restriction, arriving: list[MapSegment], leaving: list[MapSegment]
) -> bool:
    sources = [each for each in arriving if each.road.way in restriction.from_ways]
    named = {each.nodes[1] for each in leaving if each.road.way in restriction.to_ways}
    # A two-way road that runs on through the node leaves it unclear which side is meant.
    is_unclear = len(sources) > len(restriction.from_ways) or len(named) > len(restriction.to_ways)
    if not sources or not named or is_unclear:
        return False
    others = {each.nodes[1] for each in leaving} - named
    for segment in sources:
        segment.no_turn_to.update(named if restriction.rule == "no" else others)
    return True
