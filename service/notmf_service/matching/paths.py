"""The likeliest path from one segment to another, for very many pairs at once.

A path's cost is in metres. Fast roads count for less than their length, and turns add a little.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra

from notmf.backend import Floats, Ints
from notmf_service.state.details import Details

U_TURN_METRES = 150
_RIGHT_ANGLE_METRES = 80
_PLAIN_KMH, _LEAST_COST, _MOST_COST = 32, 0.5, 1.25  # The costs are those of one metre.
_SAME_PLACE_METRES = 3
_CELL_METRES, _SOURCES_AT_ONCE, _LEAST_REACH, _REACH_FACTOR = 1500, 200, 200, 1.3


class _Search(NamedTuple):
    """The cheapest paths from some sources, among the `segments` that they can reach."""

    pairs: Ints  # which of the pairs that were asked for begin at these sources
    rows: Ints  # each pair's row in the two tables
    segments: Ints
    columns: Ints  # each segment's column in the two tables
    costs: Floats
    previous: Ints


class Paths:
    """A path lies between two segments, and includes neither. It may lead back to its source."""

    def __init__(self, details: Details) -> None:
        self.graph = graph = details.graph
        self.lengths: Floats = np.nan_to_num(graph.lengths)
        per_metre = (_PLAIN_KMH / details.nominal_kmh).clip(_LEAST_COST, _MOST_COST)
        self.costs: Floats = self.lengths * per_metre

        tails, heads = graph.turns.nonzero()
        chords = np.nan_to_num(graph.ends - graph.starts)
        chords /= np.linalg.norm(chords, axis=1, keepdims=True).clip(1e-9)
        is_back = np.linalg.norm(graph.ends[heads] - graph.starts[tails], axis=1)
        is_back = (is_back < _SAME_PLACE_METRES) & (heads != tails)
        is_back &= np.abs(self.lengths[heads] - self.lengths[tails]) < _SAME_PLACE_METRES
        self.opposite: Ints = np.full(len(self.lengths), -1)  # the same road's other direction
        self.opposite[tails[is_back]] = heads[is_back]

        turning = _RIGHT_ANGLE_METRES * (1 - np.vecdot(chords[tails], chords[heads]))
        # A few random millimetres break ties, so that a path never depends on what else is sought.
        turning += np.random.default_rng(0).uniform(0.001, 0.01, len(tails))
        turning[is_back] += U_TURN_METRES
        self._leaving = csr_array((turning, (tails, heads)), graph.turns.shape)
        self._through = csr_array((turning + self.costs[tails], (tails, heads)), graph.turns.shape)
        self._cells = np.nan_to_num(graph.ends) // _CELL_METRES @ (1, 2**14, 2**28)

    def costs_between(self, sources: Ints, targets: Ints, reach: Floats) -> Floats:
        """From each source to each in its row of `targets`. Past its `reach` a cost is infinite."""
        costs = np.empty(targets.shape, np.float32)
        for search in self._searches(sources, reach):
            found = search.costs[search.rows[:, None], search.columns[targets[search.pairs]]]
            costs[search.pairs] = np.where(found <= reach[search.pairs, None], found, np.inf)
        return costs

    def between(self, sources: Ints, targets: Ints, reach: Floats) -> tuple[Ints, Ints]:
        """The pair and the segment of each part of each path. A pair's come in driving order."""
        pairs, segments = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for search in self._searches(sources, reach):
            left, rows, columns = search.pairs, search.rows, search.columns[targets[search.pairs]]
            while len(left):
                columns = search.previous[rows, columns]
                goes_on = (columns >= 0) & (columns < len(search.segments))
                left, rows, columns = left[goes_on], rows[goes_on], columns[goes_on]
                pairs.append(left)
                segments.append(search.segments[columns])
        return np.concatenate(pairs[::-1]), np.concatenate(segments[::-1])

    def _searches(self, sources: Ints, reach: Floats) -> Iterator[_Search]:
        """Each source is searched once, together with others that lie near and reach as far."""
        farthest = np.zeros(len(self.lengths))
        np.maximum.at(farthest, sources, reach.clip(_LEAST_REACH))
        distinct = np.flatnonzero(farthest)
        tiers = np.emath.logn(_REACH_FACTOR, farthest[distinct]).astype(int)
        distinct = distinct[np.lexsort([self._cells[distinct], tiers])]
        ranks = np.empty(len(self.lengths), np.int32)
        ranks[distinct] = np.arange(len(distinct))
        groups, rows = np.divmod(ranks[sources], _SOURCES_AT_ONCE)
        by_group = np.argsort(groups.astype(np.uint16), kind="stable")
        for group, pairs in enumerate(np.split(by_group, np.bincount(groups).cumsum())[:-1]):
            some = distinct[group * _SOURCES_AT_ONCE :][:_SOURCES_AT_ONCE]
            yield _Search(pairs, rows[pairs], *self._search(some, float(farthest[some].max())))

    def _search(self, sources: Ints, limit: float) -> tuple[Ints, Ints, Floats, Ints]:
        """SciPy fills a whole row for each source, so the graph is first cut down to their reach.

        An extra node for each source stands for its end, and a last one for all that is cut off.
        """
        leaving = self._leaving[sources]
        following = np.unique(np.append(leaving.indices, sources))
        costs = dijkstra(self._through, indices=following, min_only=True, limit=limit)
        segments = np.flatnonzero(np.isfinite(costs))
        rows = csr_array(vstack([self._through[segments], leaving]))[:, segments]
        size, firsts = len(segments) + len(sources) + 1, np.pad(rows.indptr, (0, 1), "edge")
        graph = csr_array((rows.data, rows.indices, firsts), (size, size))
        starts = np.arange(len(segments), size - 1)
        table, previous = dijkstra(graph, indices=starts, limit=limit, return_predecessors=True)
        columns = np.full(len(self.lengths), size - 1, np.int32)
        columns[segments] = np.arange(len(segments))
        return segments, columns, table, previous


@lru_cache(maxsize=1)
def paths_of(details: Details) -> Paths:
    return Paths(details)
