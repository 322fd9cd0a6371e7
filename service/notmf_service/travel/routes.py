"""From two points on a map to the quickest trip between them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import product

import numpy as np

from notmf.backend import Floats, Ints
from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.schemas import LineString, QuickestRoute, TravelTimes
from notmf_service.state.graph import Places, RoadGraph, Way, in_space
from notmf_service.steps.grid import now
from notmf_service.travel.road_speeds import MapSpeeds, RoadSpeeds
from notmf_service.travel.search import quickest
from notmf_service.travel.trips import Trip

Point = tuple[float, float]
"""A longitude and a latitude."""

_SNAP_METRES, _FAR_METRES, _EQUALLY_NEAR_METRES = 500, 100, 1
_PIECES_IN_REACH = 4000
_MOST_METRES, _MOST_TIME = 500_000, timedelta(hours=24)
_GUESSED_SPEED = 8  # m/s as the crow flies, for a first guess at when to leave
_MOST_GUESSES = 4


@dataclass(frozen=True)
class Journey:
    speeds: RoadSpeeds
    start: Point
    end: Point
    level: float | None
    avoided: tuple[str, ...] = ()  # segments that count as closed throughout

    def leaving(self, depart: datetime, until: datetime | None = None) -> QuickestRoute:
        way, trip = self._quickest(depart := self.speeds.state.meta.grid.aware(depart))
        times = trip.leaving(depart, until)
        # A real trip lags behind the search, and may meet a closure that the search got ahead of.
        if trip.model and times.seconds[0] is None:
            closed = trip.leaving(depart).closed
            if not set(closed) <= set(self.avoided):
                return replace(self, avoided=(*self.avoided, *closed)).leaving(depart, until)
        return self._reply(way, times)

    def arriving_by(self, deadline: datetime, earliest: datetime | None = None) -> QuickestRoute:
        """The way and the departure are each worked out from the other until they agree."""
        grid, (oldest, _) = self.speeds.state.meta.grid, self.speeds.reach()
        self.speeds.steps(deadline := grid.aware(deadline), deadline)  # It must be in reach.
        first = max(oldest, grid.aware(earliest or (now() if deadline >= now() else oldest)))
        depart = max(deadline - timedelta(seconds=self._metres // _GUESSED_SPEED), first)
        answers: dict[datetime, tuple[Way, TravelTimes]] = {}
        for _ in range(_MOST_GUESSES):
            try:
                way, trip = self._quickest(depart)
                times = trip.arriving_by(deadline, earliest)
            except InvalidInputError:
                if answers:
                    break
                if depart == (soonest := max(first, deadline - _MOST_TIME)):
                    raise
                depart = soonest
                continue
            if (depart := times.departures[0]) in answers:
                break
            answers[depart] = way, times
        return self._reply(*answers[max(answers)])

    def _quickest(self, depart: datetime) -> tuple[Way, Trip]:
        found = quickest(self._graph, *self._places, lambda rows: self._periods(rows, depart))
        if not found:
            raise InvalidInputError(
                f"leaving at {depart:%FT%TZ}, every way from `from` to `to` meets a closure, or "
                "takes more than a day"
            )
        return found.way, Trip(
            replace(self.speeds, area=found.searched),
            self._graph.ids.gather(found.way.segments).to_list(),
            self.level,
            start=found.way.start,
            end=found.way.end,
            expected=timedelta(seconds=found.seconds + 1),
            found_lengths=self._graph.lengths[found.way.segments],
            model=self.speeds.state.trip_models.routes,
        )

    def _periods(self, rows: Ints, depart: datetime) -> Iterator[tuple[float, Floats]]:
        """A period ends with each step, and whenever a closure begins or ends."""
        state, began = self.speeds.state, depart
        closures = state.closures.by_name.values()
        changes = [t for closure in closures for t in (closure.start, closure.end)]
        while began < depart + _MOST_TIME:
            (step,) = self.speeds.steps(began, began)
            ends = min([next(state.meta.grid.following(step)), *(t for t in changes if t > began)])
            closed = (i for c in closures if c.start <= began < c.end for i in c.segments)
            speeds = self.speeds.for_search(rows, step)
            barred = [state.details.ids.get(i, -1) for i in (*closed, *self.avoided)]
            speeds[np.isin(rows, barred)] = 0
            yield (ends - depart).total_seconds(), speeds
            began = ends

    @cached_property
    def _graph(self) -> RoadGraph:
        if not (graph := self.speeds.state.details.graph).has_line.any():
            raise ConflictError(
                f"network {self.speeds.name!r} has no map: give its segments lines, as with "
                "`notmf ingest --segments city.osm.pbf`"
            )
        return graph

    @cached_property
    def _metres(self) -> float:
        return float(np.linalg.norm(np.diff(in_space(np.array([self.start, self.end])), axis=0)))

    @cached_property
    def _places(self) -> tuple[Places, Places]:
        """The nearest roads if they are joined, and else those of the main network nearby."""
        nearest = [self._nearest(self.start, "from"), self._nearest(self.end, "to")]
        if self._metres > _MOST_METRES:
            raise InvalidInputError(
                f"the points are {self._metres / 1000:,.0f} km apart, and the most is "
                f"{_MOST_METRES // 1000}: ask for the trip in parts"
            )
        if self._are_joined(*nearest):
            return nearest[0], nearest[1]
        main = [self._on_the_main_network(point) for point in (self.start, self.end)]
        pairs = product(*zip(nearest, main, strict=True))
        for sources, targets in sorted(pairs, key=lambda pair: sum(p.metres[0] for p in pair)):
            if self._are_joined(sources, targets):
                return sources, targets
        raise InvalidInputError(
            "no road joins the two points: they are on separate parts of the map, or one-way "
            "roads lead only the other way"
        )

    def _are_joined(self, sources: Places, targets: Places) -> bool:
        is_same = sources.segments[:, None] == targets.segments
        is_ahead = is_same & (sources.shares[:, None] <= targets.shares)
        return bool(is_ahead.any()) or self._graph.leads(sources.segments, targets.segments)

    def _nearest(self, point: Point, name: str) -> Places:
        if len((places := self._graph.near(np.array([point]), _SNAP_METRES)).metres):
            return _first_among(places)
        advice = "check it against the map"
        if len(self._graph.near(np.array([point[::-1]]), _SNAP_METRES).metres):
            advice = "its latitude and longitude look swapped, so give the longitude first"
        raise InvalidInputError(f"`{name}` is over {_SNAP_METRES} m from every road: {advice}")

    def _on_the_main_network(self, point: Point) -> Places:
        graph = self._graph
        places = graph.near(np.array([point]), _SNAP_METRES, pieces=_PIECES_IN_REACH)
        sizes = graph.component_sizes[graph.components[places.segments]]
        return _first_among(places.where(sizes == sizes.max()))

    def _reply(self, way: Way, times: TravelTimes) -> QuickestRoute:
        warnings = [
            f"`{name}` is {places.metres[0]:.0f} m from the road where the route {verb}."
            for name, verb, places in zip(
                ("from", "to"), ("begins", "ends"), self._places, strict=True
            )
            if places.metres[0] > _FAR_METRES
        ]
        if isinstance(self.speeds, MapSpeeds):
            warnings.append(
                "The network has no readings, so speeds are guessed from the map alone."
            )
        line = LineString(type="LineString", coordinates=self._graph.line(way))
        return QuickestRoute(**dict(times), geometry=line, warnings=warnings)


def _first_among(places: Places) -> Places:
    """The nearest, with any that are as near, such as the road's other direction."""
    return places.where(places.metres <= places.metres[0] + _EQUALLY_NEAR_METRES)
