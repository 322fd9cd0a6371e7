"""The sampled trips, driven again at typical speeds that owe nothing to their own day.

A trip's pings may have made the readings of its roads. Those readings would seem to foretell it,
so each day's are first taken out of the running statistics.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from notmf.backend import EMPTY_STEP, Floats, Ints, MappedHistory, Stream
from notmf_service.forecasts.speeds import typical_speeds
from notmf_service.forecasts.stand_ins import Chosen
from notmf_service.matching.paths import paths_of
from notmf_service.state.graph import JOINING_METRES
from notmf_service.state.network import State
from notmf_service.state.trip_sample import Day, FinishedTrip
from notmf_service.travel.door_to_door import Drive, coverage_of, place_in_week
from notmf_service.travel.driving import CRAWL
from notmf_service.units import conversion

_MOST_PATHS, _MOST_ROUTES = 10_000, 6000
_FEWEST_ROUTES, _SEARCHED_SEGMENTS = 1000, 200_000_000  # A larger map gets fewer searches.
_SEARCH_LIMITS = 1, 4  # times the trip's own seconds
_STEPS_AT_ONCE = 24


class Example(NamedTuple):
    drive: Drive
    seconds: int  # what the trip really took
    day: int


class _UsableTrip(NamedTuple):
    step: int
    seconds: int
    rows: Ints
    is_path: bool
    place: float  # in its day's draw, from 0 to 1


@dataclass(frozen=True)
class Replay:
    """`stream` was made from `history`."""

    state: State
    stream: Stream
    history: MappedHistory

    def examples(self, day: Day) -> tuple[list[Example], list[Example]]:
        """Some of a day's trips by the quickest way between their ends, and some by their paths."""
        graph, sampled = self.state.details.graph, len(self.state.trips)
        routes: list[Example] = []
        paths: list[Example] = []
        by_step = defaultdict(list)
        drawn = day.trips()[: ceil(day.size * _MOST_PATHS / sampled)]
        for trip in self._usable(drawn, day.size):
            by_step[trip.step].append(trip)
        if not by_step:
            return routes, paths

        searches = min(max(_SEARCHED_SEGMENTS // len(graph.ids), _FEWEST_ROUTES), _MOST_ROUTES)
        stream = self._without(min(by_step), max(self._step(t.depart + t.seconds) for t in drawn))
        coverage = coverage_of(stream, self._chosen.own)
        for step, speeds in self._typical(stream, sorted(by_step)):
            costs, clock = self._costs(speeds), place_in_week(stream, np.array([step]))
            for trip in by_step[step]:
                route = self._quickest(trip, costs) if trip.place < searches / sampled else None
                for examples, way in (routes, route), (paths, self._whole_path(trip)):
                    if way:
                        rows, lengths = way
                        roads = graph.starts[rows], graph.ends[rows], lengths
                        drive = Drive(*roads, speeds[rows, None], coverage[rows], *clock)
                        examples.append(Example(drive, trip.seconds, day.number))
        return routes, paths

    def _usable(self, trips: Sequence[FinishedTrip], count: int) -> Iterator[_UsableTrip]:
        """A holiday would mislead the model about other days, and a length is needed to drive."""
        details = self.state.details
        for place, trip in enumerate(trips):
            rows = np.array([details.ids.get(i, -1) for i in trip.segments])
            has_lengths = rows.min() >= 0 and (details.graph.lengths[rows] >= 0).all()
            if has_lengths and (step := self._step(trip.depart)) not in self.stream.holidays:
                yield _UsableTrip(step, trip.seconds, rows, trip.is_path, place / count)

    def _step(self, epoch_seconds: int) -> int:
        return self.state.meta.grid.step_of(datetime.fromtimestamp(epoch_seconds, UTC))

    def _without(self, first: int, last: int) -> Stream:
        """The running statistics without the steps from `first` to `last`, or the open one."""
        origin = self.stream.origin
        silenced = {t: EMPTY_STEP for t in range(first, min(last + 1, origin)) if t in self.history}
        blank = Stream.blank(self.stream.journal.running, origin)
        return blank.update(silenced, self.history, origin=origin)

    @cached_property
    def _chosen(self) -> Chosen:
        return Chosen.of(self.state, list(self.state.details.ids))

    def _typical(self, stream: Stream, steps: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Each step with its speeds in metres a second, by rows of the details."""
        to_metres = conversion(self.state.meta.settings.unit, "km/h") / 3.6
        for first in range(0, len(steps), _STEPS_AT_ONCE):
            some = steps[first : first + _STEPS_AT_ONCE]
            speeds = self._chosen.speeds(
                typical_speeds(stream, self._chosen.numbers, np.array(some))
            )
            yield from zip(some, (to_metres * speeds.T).clip(CRAWL), strict=True)

    def _costs(self, speeds: Floats) -> csr_array:
        """For each turn, the seconds on the segment that it leads into."""
        graph = self.state.details.graph
        seconds = (graph.lengths / speeds).clip(1e-3)[graph.turns.indices]
        return csr_array((seconds, graph.turns.indices, graph.turns.indptr), graph.turns.shape)

    def _whole_path(self, trip: _UsableTrip) -> tuple[Ints, Floats] | None:
        graph = self.state.details.graph
        gaps = np.linalg.norm(graph.starts[trip.rows[1:]] - graph.ends[trip.rows[:-1]], axis=1)
        is_whole = trip.is_path and not (gaps > JOINING_METRES).any()
        return (trip.rows, graph.lengths[trip.rows]) if is_whole else None

    def _quickest(self, trip: _UsableTrip, costs: csr_array) -> tuple[Ints, Floats] | None:
        """A path's end segments count whole. A point counts as the middle of a road, either way."""
        details, ends = self.state.details, trip.rows[[0, -1], None]
        if not trip.is_path:
            opposite = paths_of(details).opposite[ends]
            ends = np.hstack([ends, np.where(opposite < 0, ends, opposite)])
        sources, targets = ends
        for limit in _SEARCH_LIMITS:
            seconds, previous, _ = dijkstra(
                costs,
                indices=np.unique(sources),
                min_only=True,
                limit=limit * trip.seconds,
                return_predecessors=True,
            )
            if np.isfinite(seconds[targets]).any():
                backwards = [targets[seconds[targets].argmin()]]
                while previous[backwards[-1]] >= 0:
                    backwards.append(previous[backwards[-1]])
                lengths = details.graph.lengths[rows := np.array(backwards[::-1])]
                lengths[[0, -1]] *= 1 if trip.is_path else 0.5
                return rows, lengths
        return None
