"""The quickest way through speeds that change from one period to the next.

Within a period the speeds are fixed, so SciPy's Dijkstra is exact there. When it ends, each vehicle
that is still on a segment starts the next search, with the metres that it has left.
Vehicles never wait or drive in circles for a closure to end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from notmf.backend import Bools, Floats, Ints
from notmf_service.state.graph import Places, RoadGraph, Way

Periods = Callable[[Ints], Iterator[tuple[float, Floats]]]
"""For some segments: when each period ends, in seconds from the departure, and their speeds in it.

A closed segment has a speed of 0.
"""

_LEAST_METRES = 1e-3  # SciPy cannot tell a road of no length from none.
_AT_A_JUNCTION_METRES, _FIRST_MARGIN_METRES = 0.5, 2000


class Found(NamedTuple):
    way: Way
    seconds: float
    searched: Ints  # the segments whose speeds were asked for


def quickest(graph: RoadGraph, sources: Places, targets: Places, periods: Periods) -> Found | None:
    """The quickest way, or None if closures leave none.

    It searches a circle round both places, and widens it while a way outside could be quicker.
    """
    start, end = graph.starts[sources.segments[0]], graph.ends[targets.segments[0]]
    metres = float(np.linalg.norm(end - start)) + _FIRST_MARGIN_METRES
    while True:
        is_inside = graph.within((start + end) / 2, metres)
        is_inside[sources.segments] = is_inside[targets.segments] = True
        search = _SearchArea.among(graph, is_inside, sources, targets)
        found, fastest = search.run(periods(search.segments))
        if not search.may_be_beaten(graph, found.seconds if found else np.inf, fastest):
            return found
        metres *= 2


@dataclass
class _SearchArea:
    """Its nodes are segments, and after them a copy of each target that stops at the place."""

    segments: Ints  # for each node
    lengths: Floats
    turns: csr_array
    sources: Places
    targets: Places
    exits: Floats  # when the first vehicle leaves each node

    @staticmethod
    def among(
        graph: RoadGraph, is_inside: Bools, sources: Places, targets: Places
    ) -> "_SearchArea":
        if 2 * len(segments := np.flatnonzero(is_inside)) < len(is_inside):
            turns = graph.turns[segments][:, segments]
        else:  # Cutting out so little would cost more than it saves.
            segments, turns = np.arange(len(is_inside)), graph.turns
        # Each turn into a target gets a twin that leads to the target's copy.
        copies = np.zeros(len(segments), turns.indices.dtype)
        copies[segments.searchsorted(targets.segments)] = len(segments) + np.arange(
            len(targets.segments)
        )
        places = np.flatnonzero(twins := copies.take(turns.indices))
        heads = np.insert(turns.indices, places, twins[places])
        firsts = turns.indptr + places.searchsorted(turns.indptr)
        firsts = np.pad(firsts, (0, len(targets.segments)), "edge").astype(heads.dtype)
        segments = np.append(segments, targets.segments)
        lengths = np.nan_to_num(graph.lengths[segments])
        lengths[-len(targets.segments) :] *= targets.shares
        turns = csr_array((np.ones(len(heads), np.bool_), heads, firsts), (len(segments),) * 2)
        never = np.full(len(segments), np.inf)
        return _SearchArea(segments, lengths.clip(_LEAST_METRES), turns, sources, targets, never)

    def run(self, periods: Iterator[tuple[float, Floats]]) -> tuple[Found | None, Floats]:
        """The way with its seconds, and each node's highest speed meanwhile."""
        count, copies = len(self.segments), len(self.segments) - len(self.targets.segments)
        left, previous = np.full(count, np.inf), np.full(count, -1)  # `left` is in metres.
        starts = self.segments[:copies].searchsorted(self.sources.segments)
        left[starts] = self.lengths[starts] * (1 - self.sources.shares)
        for start, share in zip(starts, self.sources.shares, strict=True):
            is_ahead = (self.targets.segments == self.segments[start]) & (
                self.targets.shares >= share
            )
            left[copies:][is_ahead] = self.lengths[start] * (self.targets.shares[is_ahead] - share)

        began, fastest = 0.0, np.zeros(count)
        for ends, speeds in periods:
            fastest = np.maximum(fastest, speeds)
            speeds = np.where(np.isinf(self.exits), speeds, 0)  # Only a first arrival counts.
            left[speeds == 0] = np.inf
            if not len(moving := np.flatnonzero(np.isfinite(left))):
                break
            seconds, before = self._spread(speeds, moving, left[moving], ends - began)
            done = np.flatnonzero(np.isfinite(seconds))
            self.exits[done] = began + seconds[done]
            previous[done] = np.where(before[done] == count, previous[done], before[done])
            if np.isfinite(self.exits[copies:]).any():
                last = copies + int(self.exits[copies:].argmin())
                way = self._way(last, previous)
                return Found(way, float(self.exits[last]), self.segments), fastest

            left -= speeds * (ends - began)
            rows, heads = self.turns[done].nonzero()
            tails = done[rows]
            to_go = self.lengths[heads] - speeds[heads] * (ends - self.exits[tails])
            better = np.flatnonzero((to_go < left[heads]) & (speeds[heads] > 0))
            better = better[np.argsort(-to_go[better])]  # The last one assigned is the best.
            left[heads[better]], previous[heads[better]] = to_go[better], tails[better]
            began = ends
        return None, fastest

    def may_be_beaten(self, graph: RoadGraph, seconds: float, fastest: Floats) -> bool:
        """Whether there is time to reach the edge of the circle, and to come back from the edge."""
        copies = len(self.segments) - len(self.targets.segments)
        if copies == len(graph.ids):
            return False
        segments, turns = self.segments[:copies], self.turns
        ways_out = turns @ (np.arange(len(self.segments)) < copies).astype(np.int32)
        leads_out = ways_out[:copies] < graph.ways_out[segments]
        if (leaving := self.exits[:copies][leads_out].min(initial=np.inf)) >= seconds:
            return False
        backward = turns.T.tocsr().astype(np.float64)
        ways_in = np.diff(backward.indptr)
        backward.data = _over(self.lengths, fastest).repeat(ways_in)
        ends, spare = np.arange(copies, len(self.segments)), float(seconds - leaving)
        coming_back = dijkstra(backward, indices=ends, min_only=True, limit=spare)
        return bool(np.isfinite(coming_back[ways_in < graph.ways_in[self.segments]]).any())

    def _spread(
        self, speeds: Floats, moving: Ints, left: Floats, limit: float
    ) -> tuple[Floats, Ints]:
        """When each node is left, and from which it was entered. One more leads to `moving`."""
        heads, count = self.turns.indices, len(self.segments)
        weights = _over(self.lengths, speeds).take(heads), left.clip(_LEAST_METRES) / speeds[moving]
        heads = np.append(heads, moving.astype(heads.dtype))
        firsts = np.append(self.turns.indptr, heads.dtype.type(len(heads)))
        matrix = csr_array((np.concatenate(weights), heads, firsts), (count + 1,) * 2)
        seconds, before = dijkstra(matrix, indices=[count], limit=limit, return_predecessors=True)
        return seconds[0, :count], before[0, :count]

    def _way(self, last: int, previous: Ints) -> Way:
        nodes = [last]
        while previous[nodes[-1]] >= 0:
            nodes.append(int(previous[nodes[-1]]))
        segments = self.segments[nodes[::-1]]
        start = self.sources.shares[self.sources.segments == segments[0]][0]
        end = self.targets.shares[last - len(self.segments)]
        # A place at a junction also lies on the very end of the segments that meet there.
        if len(segments) > 1 and self.lengths[nodes[-1]] * (1 - start) < _AT_A_JUNCTION_METRES:
            segments, start = segments[1:], 0
        if len(segments) > 1 and self.lengths[last] < _AT_A_JUNCTION_METRES:
            segments, end = segments[:-1], 1
        return Way(segments, float(start), float(end))


def _over(metres: Floats, speeds: Floats) -> Floats:
    seconds: Floats = np.divide(metres, speeds, out=np.full(len(metres), np.inf), where=speeds > 0)
    return seconds
