"""The search on random small maps, against a plain time-dependent Dijkstra."""

import heapq
import json
import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import polars as pl
import pytest

from notmf_service.state.details import SCHEMA
from notmf_service.state.graph import Places, RoadGraph
from notmf_service.travel.search import quickest

TOLERANCE = 0.01  # seconds
SIDE, PERIOD, PERIODS = 10, 300, 200


@dataclass
class Map:
    """A grid with missing roads, one-ways, banned turns, and speeds that change every period."""

    graph: RoadGraph
    following: list[list[int]]
    speeds: np.ndarray  # periods x segments, and 0 where closed

    @staticmethod
    def random(rng, *, reopens):
        junctions = list(product(range(SIDE), repeat=2))
        points = {
            j: ((10, 0) + 0.015 * (j + rng.uniform(-0.3, 0.3, 2))).tolist() for j in junctions
        }
        roads = [
            (a, b)
            for a, b in product(junctions, repeat=2)
            if math.dist(a, b) == 1 and rng.random() < 0.8
        ]
        banned = [[d for c, d in roads if c == b and rng.random() < 0.1] for _, b in roads]
        details = pl.DataFrame(
            {
                "segment_id": list(map(str, roads)),
                "geometry": [
                    json.dumps({"type": "LineString", "coordinates": [points[a], points[b]]})
                    for a, b in roads
                ],
                "nodes": [[str(a), str(b)] for a, b in roads],
                "no_turn_to": [list(map(str, ends)) for ends in banned],
            }
        ).match_to_schema(SCHEMA, missing_columns="insert")
        following = [
            [n for n, (c, d) in enumerate(roads) if c == b and d not in ends]
            for (_, b), ends in zip(roads, banned, strict=True)
        ]
        speeds = rng.choice([2, 8, 40], len(roads)) * rng.uniform(0.3, 1, (PERIODS, len(roads)))
        for segment in rng.choice(len(roads), 20):
            first = rng.integers(6)
            speeds[first : first + rng.integers(1, 6) if reopens else None, segment] = 0
        return Map(RoadGraph(details), following, speeds)

    def drive(self, segment, share, clock):
        """When that share of a segment has been driven, or never if it meets a closure."""
        metres = share * self.graph.lengths[segment]
        for period in range(int(min(clock // PERIOD, PERIODS)), PERIODS):
            speed, ends = self.speeds[period, segment], (period + 1) * PERIOD
            if not speed:
                break
            if metres <= speed * (ends - clock):
                return clock + metres / speed
            metres, clock = metres - speed * (ends - clock), ends
        return math.inf

    def plain_arrival(self, source, target, depart):
        (first, start), (last, end) = source, target
        best = (
            self.drive(first, end - start, depart) if first == last and start <= end else math.inf
        )
        queue, settled = [(self.drive(first, 1 - start, depart), first)], set()
        while queue and queue[0][0] < best:
            clock, segment = heapq.heappop(queue)
            if segment not in settled:
                settled.add(segment)
                for head in self.following[segment]:
                    heapq.heappush(queue, (self.drive(head, 1, clock), head))
                    if head == last:
                        best = min(best, self.drive(head, end, clock))
        return best

    def arrival(self, source, target, depart, circles):
        """By the search, whose way must be legal and take the time that it claims."""

        def periods(rows):
            circles.append(len(rows))
            for period in range(int(depart // PERIOD), PERIODS):
                yield (period + 1) * PERIOD - depart, self.speeds[period, rows]

        places = (Places(*map(np.atleast_1d, (0, *place, 0.0))) for place in (source, target))
        if not (found := quickest(self.graph, *places, periods)):
            return math.inf
        (segments, start, end), seconds, _ = found
        assert ((segments[0], start), (segments[-1], end)) == (source, target)
        assert all(head in self.following[tail] for tail, head in pairwise(segments))
        shares, clock = np.ones(len(segments)), depart
        shares[0] -= start
        shares[-1] -= 1 - end
        for segment, share in zip(segments, shares, strict=True):
            clock = self.drive(segment, share, clock)
            assert clock < math.inf
        assert clock == pytest.approx(depart + seconds, abs=TOLERANCE)
        return clock

    def two_places(self, rng):
        """Often a few turns apart or on one segment, so that the first circle is small."""
        first = last = rng.integers(len(self.following))
        for _ in range(rng.choice([0, 2, 4, 40])):
            last = rng.choice(self.following[last] or [last])
        return (first, rng.uniform(0.01, 0.99)), (last, rng.uniform(0.01, 0.99))


@pytest.mark.parametrize("seed", range(6))
def test_the_way_is_legal_and_as_quick_as_a_plain_dijkstras(seed):
    rng = np.random.default_rng(seed)
    roads, widened, kept_small = Map.random(rng, reopens=True), 0, 0
    for _ in range(40):
        trip, circles = (*roads.two_places(rng), rng.uniform(0, 900)), []
        assert roads.arrival(*trip, circles) <= roads.plain_arrival(*trip) + TOLERANCE
        widened += len(circles) > 1
        kept_small += circles[-1] < len(roads.following)
    assert widened
    assert kept_small


@pytest.mark.parametrize("seed", range(3))
def test_leaving_later_never_arrives_earlier_unless_a_road_reopens(seed):
    rng = np.random.default_rng(seed)
    roads = Map.random(rng, reopens=False)
    for _ in range(6):
        places, departures = roads.two_places(rng), np.sort(rng.uniform(200, 700, 8))
        arrivals = [roads.arrival(*places, depart, []) for depart in departures]
        assert all(sooner <= later + TOLERANCE for sooner, later in pairwise(arrivals))
