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
_CELL_METRES, _SOURCES_AT_ONCE, _LEAST_REACH, _REACH_FACTOR = 1500, 100, 200, 1.3
_MOST_CACHED_COSTS = 70_000_000  # about half a gigabyte


class _Reach(NamedTuple):
    """The cheapest paths from the ends of some segments."""

    sources: Ints  # for each row of the two tables
    reach: float
    segments: Ints  # for each column. After these comes a column for the end of each source.
    costs: Floats
    previous: Ints


class _Surroundings(NamedTuple):
    """The segments that one source reaches."""

    reach: float
    segments: Ints
    costs: Floats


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
        self._cache, self._cached_costs = dict[int, _Surroundings](), 0

    def costs_between(self, sources: Ints, targets: Ints, reach: Floats) -> Floats:
        """From each source to each in its row of `targets`. Past its `reach` a cost is infinite."""
        order = np.argsort(sources)
        firsts = np.cumulative_sum(np.bincount(sources), include_initial=True)
        targets, found = targets.take(order, 0), np.empty(targets.shape, np.float32)
        by_segment = np.full(len(self.lengths), np.inf, np.float32)
        for source, (_, segments, costs) in self._surroundings(self._farthest(sources, reach)):
            pairs = slice(firsts[source], firsts[source + 1])
            by_segment[reached := segments.astype(np.intp)] = costs
            found[pairs] = by_segment.take(targets[pairs])
            by_segment[reached] = np.inf
        found[order] = found.copy()
        found[found > reach[:, None]] = np.inf
        return found

    def between(self, sources: Ints, targets: Ints, reach: Floats) -> tuple[Ints, Ints]:
        """The pair and the segment of each part of each path. A pair's come in driving order."""
        pairs, parts = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        order = np.argsort(sources)
        firsts = np.cumulative_sum(np.bincount(sources), include_initial=True)
        for search in self._searches(self._farthest(sources, reach)):
            left = np.concatenate([order[firsts[n] : firsts[n + 1]] for n in search.sources])
            rows = np.arange(len(search.sources)).repeat(np.diff(firsts)[search.sources])
            columns = search.segments.searchsorted(targets[left])
            while len(left):
                columns = search.previous[rows, columns]
                goes_on = (columns >= 0) & (columns < len(search.segments))
                left, rows, columns = left[goes_on], rows[goes_on], columns[goes_on]
                pairs.append(left)
                parts.append(search.segments[columns])
        return np.concatenate(pairs[::-1]), np.concatenate(parts[::-1])

    def _farthest(self, sources: Ints, reach: Floats) -> Floats:
        """How far to search from each segment, which is 0 for most."""
        farthest = np.zeros(len(self.lengths))
        np.maximum.at(farthest, sources, reach.clip(1).astype(float))
        return farthest

    def _surroundings(self, farthest: Floats) -> Iterator[tuple[int, _Surroundings]]:
        """What each source reaches. Searching is most of the work, so much of that is cached."""
        for source in np.flatnonzero(farthest).tolist():
            if (known := self._cache.get(source)) and known.reach >= farthest[source]:
                farthest[source] = 0
                yield source, known
        for search in self._searches(farthest):
            segments = search.segments.astype(np.min_scalar_type(len(self.lengths)))
            for source, row in zip(search.sources.tolist(), search.costs, strict=True):
                reached = np.flatnonzero(row[: len(segments)] < np.inf)
                found = _Surroundings(
                    search.reach, segments[reached], row[reached].astype(np.float32)
                )
                self._cached_costs += len(reached)
                if replaced := self._cache.get(source):
                    self._cached_costs -= len(replaced.costs)
                if self._cached_costs > _MOST_CACHED_COSTS:
                    self._cache, self._cached_costs = {}, len(reached)
                self._cache[source] = found
                yield source, found

    def _searches(self, farthest: Floats) -> Iterator[_Reach]:
        """Each source is searched together with others that lie near it and reach about as far."""
        sources = np.flatnonzero(farthest)
        tiers = np.emath.logn(_REACH_FACTOR, farthest[sources].clip(_LEAST_REACH)).astype(int)
        sources = sources[np.lexsort([self._cells[sources], tiers])]
        for first in range(0, len(sources), _SOURCES_AT_ONCE):
            some = sources[first : first + _SOURCES_AT_ONCE]
            yield self._search(some, float(farthest[some].max()))

    def _search(self, sources: Ints, reach: float) -> _Reach:
        """SciPy fills a whole row for each source, so the graph is first cut to their reach."""
        leaving, limit = self._leaving[sources], reach + 1  # The metre allows for rounding.
        following = np.unique(np.append(leaving.indices, sources))
        costs = dijkstra(self._through, indices=following, min_only=True, limit=limit)
        segments = np.flatnonzero(np.isfinite(costs))
        rows = csr_array(vstack([self._through[segments], leaving]))[:, segments]
        size = len(segments) + len(sources)
        graph = csr_array((rows.data, rows.indices, rows.indptr), (size, size))
        starts = np.arange(len(segments), size)
        table, previous = dijkstra(graph, indices=starts, limit=limit, return_predecessors=True)
        return _Reach(sources, reach, segments, table, previous)


@lru_cache(maxsize=1)
def paths_of(details: Details) -> Paths:
    return Paths(details)
