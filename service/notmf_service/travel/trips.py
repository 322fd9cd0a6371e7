"""How long a trip along some segments takes, for one departure or many."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import compress

import numpy as np

from notmf.backend import Floats, Ints
from notmf_service.errors import InvalidInputError
from notmf_service.forecasts.stand_ins import Chosen
from notmf_service.quality.sensor_faults import SEGMENT
from notmf_service.schemas import Gap, TravelTimes
from notmf_service.state.network import State
from notmf_service.state.trip_model import TripModel
from notmf_service.steps.grid import now
from notmf_service.travel import door_to_door
from notmf_service.travel.driving import (
    CRAWL,
    SPREAD_LEVEL,
    Route,
    change_scores,
    effective_speeds,
)
from notmf_service.travel.road_speeds import RoadSpeeds

_MOST_SEGMENTS = 2000
_MOST_DEPARTURES = 2017  # a week at five minutes, with both ends
_SEARCHED_HOURS = 2, 8, 24  # before a deadline
_RECENT_STEPS, _READINGS_TOGETHER = 24, 3
_MINUTE = timedelta(minutes=1)


def lengths_of(state: State, segments: Sequence[str]) -> Floats:
    """Each segment's length in metres. Raises if the route is invalid or a length is missing."""
    if not 0 < len(segments) <= _MOST_SEGMENTS:
        raise InvalidInputError(
            f"a route has 1 to {_MOST_SEGMENTS:,} segments, and this one has {len(segments):,}"
        )
    state.require_known(segments)
    lengths = state.details.metres(segments)
    if lacking := [i for i in segments if i not in lengths]:
        raise InvalidInputError(
            f"segment {lacking[0]!r} has no length ({len(lacking):,} of the route's have none): "
            "give it a `length_m`, `miles` or a line, by PATCH /segments or `notmf ingest "
            "--segments FILE`"
        )
    return np.array([lengths[i] for i in segments])


@dataclass(frozen=True)
class Trip:
    """A drive along some segments, of which the first and the last may count only in part."""

    speeds: RoadSpeeds
    segments: Sequence[str]
    level: float | None = None
    remembered_gaps: Sequence[Gap] = ()  # a corridor's gaps, left by removed segments
    start: float = 0.0  # how far along the first segment it begins
    end: float = 1.0  # how far along the last one it ends
    expected: timedelta = timedelta(hours=1)  # Speeds are fetched for this long at first.
    found_lengths: Floats | None = None  # from a search, whose segments are known to join
    model: TripModel | None = None  # With one, the times are those of real trips, door to door.

    @property
    def state(self) -> State:
        return self.speeds.state

    def leaving(self, depart: datetime, until: datetime | None = None) -> TravelTimes:
        """A departure at `depart`, and one every step after it up to `until`."""
        grid = self.state.meta.grid
        depart, until = grid.aware(depart), grid.aware(until or depart)
        if not 0 < (count := (until - depart) // grid.length + 1) <= _MOST_DEPARTURES:
            raise InvalidInputError(
                f"`until` must be from `depart` to {_MOST_DEPARTURES - 1:,} steps after it"
            )
        return self._driven([depart + place * grid.length for place in range(count)])

    def leaving_between(self, first: datetime, last: datetime) -> TravelTimes:
        """A departure at each end, and one every step between them."""
        step = self.state.meta.grid.length
        return self._driven([*(first + n * step for n in range(-((first - last) // step))), last])

    def arriving_by(self, deadline: datetime, earliest: datetime | None = None) -> TravelTimes:
        """The latest departure, to the minute, that arrives in time.

        For a deadline that is still to come, no departure is before now unless `earliest` is.
        """
        meta, (oldest, _) = self.state.meta, self.speeds.reach()
        self.speeds.steps(deadline := meta.grid.aware(deadline), deadline)  # It must be in reach.
        if not earliest and deadline >= (present := now()):
            earliest = present
        earliest = max(oldest, meta.grid.aware(earliest or oldest))
        last = deadline.replace(second=0, microsecond=0)
        for hours in _SEARCHED_HOURS:
            first = max(earliest, last - timedelta(hours=hours))
            minutes = range((last - first) // _MINUTE, -1, -1)
            departures = sorted({first, *(last - back * _MINUTE for back in minutes)})
            times = self._driven(departures)
            arrivals = [
                (departure, departure + timedelta(seconds=seconds))
                for departure, seconds in zip(departures, times.upper or times.seconds, strict=True)
                if seconds is not None
            ]
            if in_time := [departure for departure, arrival in arrivals if arrival <= deadline]:
                return self._driven(in_time[-1:])
            if first == earliest:
                break
        reason = "a segment is closed"
        if arrivals:
            reason = f"the earliest arrival is {min(arrival for _, arrival in arrivals):%FT%TZ}"
        raise InvalidInputError(
            f"no departure from {first:%FT%TZ} on arrives by {deadline:%FT%TZ}: {reason}"
        )

    def at_last_readings(self) -> float:
        """The seconds that the route takes at each segment's last reading, set aside or not.

        A segment counts at free flow if it has none within a day of the route's newest.
        """
        name, chosen = self.speeds.name, Chosen.of(self.state, self.segments)
        stream, numbers = self.state.serving(name)[0], chosen.numbers
        stats, held = stream.stats(numbers), self.state.step_index.steps
        steps, speeds = stats.last_reading[0].copy(), stats.last_reading[1].copy()
        # The model has not seen readings that are set aside, and has lost track of deleted ones.
        if np.isin(numbers, self.state.exclusions.table[:, SEGMENT]).any() or not steps.all():
            recent = held[held <= stream.origin][-_RECENT_STEPS:]
            history = self.speeds.store.history(name, recent.tolist())
            stored = np.array([history.speeds(t, numbers) for t in recent.tolist()])
            for row in range(len(numbers)):
                is_newer = (recent > steps[row]) & ~np.isnan(stored[:, row])
                if is_newer.any():  # An erratic sensor's very last reading would say little.
                    newest = stored[is_newer, row][-_READINGS_TOGETHER:]
                    steps[row], speeds[row] = recent[is_newer][-1], np.median(newest)
        is_recent = ~np.isnan(speeds) & (steps >= steps.max() - self.state.meta.config.day)
        speeds = np.where(is_recent, speeds, stats.free_flow())
        speeds = chosen.speeds(speeds[:, None])[:, 0] * self.speeds.to_metres
        return float((self._lengths / speeds.clip(CRAWL)).sum())

    def _driven(self, departures: Sequence[datetime]) -> TravelTimes:
        starts = np.array([departure.timestamp() for departure in departures])
        route, timestamps, speeds, ratios, passing = self._through(departures, starts)
        seconds, steps = passing[-1] - starts, list(map(self.state.meta.grid.step_of, timestamps))

        usual, free_flow = self.speeds.usual(self.segments, timestamps)
        # If the usual trip takes longer than the forecast one, it goes on at its last speeds.
        endless = Route(route.lengths, np.append(route.edges[:-1], route.edges[-1] + 1e8))
        typical = endless.passing_times(usual / ratios, starts)[-1] - starts

        is_blocked, closed = self._closures(passing)

        def listed(values: Floats) -> list[float | None]:
            pairs = zip(values.round(1).tolist(), is_blocked, strict=True)
            return [None if blocked else value for value, blocked in pairs]

        bounds = None
        if self.level and self.model:
            bounds = door_to_door.bounds(self.model, seconds, self.level)
        elif self.level:
            if self.level != SPREAD_LEVEL:
                speeds = self.speeds.forecast(self.segments, timestamps, self.level)
            bounds = route.bounds(passing, speeds, self._scores)
        best = int(np.where(is_blocked, np.inf, seconds.round(1)).argmin())
        return TravelTimes(
            network=self.speeds.name,
            version=self.state.meta.version,
            origin=self.state.meta.origin,
            stale=self.state.meta.is_stale,
            length_m=round(route.lengths.sum(), 1),
            inferred_m=round(route.lengths[self._numbers < 0].sum(), 1),
            segment_ids=list(self.segments),
            learned_from_trips=self.model.trips if self.model else 0,
            free_flow_seconds=round((route.lengths / free_flow).sum() * ratios[0], 1),
            departures=list(departures),
            seconds=listed(seconds),
            typical_seconds=typical.round(1).tolist(),
            level=self.level,
            lower=bounds and listed(bounds[0]),
            upper=bounds and listed(bounds[1]),
            best_departure=None if is_blocked[best] else departures[best],
            closed=closed,
            gaps=self._gaps,
            set_aside=self._flagged("set_aside", steps),
            doubtful=self._flagged("doubtful", steps),
        )

    def _through(
        self, departures: Sequence[datetime], starts: Floats
    ) -> tuple[Route, list[datetime], Floats, Floats, Floats]:
        """The route, its steps, their speeds and ratios, and the passing times of all vehicles.

        A step's learned ratio slows the vehicle during that step. So the time follows the forecast,
        and one who leaves later still never arrives earlier.
        """
        grid, lengths = self.state.meta.grid, self._lengths
        limit, margin = self.speeds.reach()[1], self.expected
        while True:
            end = max(min(departures[-1], limit - margin) + margin, departures[-1])
            timestamps = self.speeds.steps(departures[0], end)
            speeds = self.speeds.forecast(self.segments, timestamps, SPREAD_LEVEL)
            edges = [*timestamps, next(grid.following(timestamps[-1]))]
            route = Route(lengths, np.array([edge.timestamp() for edge in edges]))
            ratios = self._ratios(timestamps)
            driven = speeds[0].clip(CRAWL) / ratios if self.model else effective_speeds(speeds)
            if np.isfinite(passing := route.passing_times(driven, starts)).all():
                return route, timestamps, speeds, ratios, passing
            if end >= limit:
                raise InvalidInputError(
                    "the trip would end more than a week past the origin: leave earlier"
                )
            margin *= 4

    def _ratios(self, timestamps: Sequence[datetime]) -> Floats:
        """For each step, a real trip's time over the time at the roads' speeds."""
        if not self.model:
            return np.ones(len(timestamps))
        stream, details = self.state.serving(self.speeds.name)[0], self.state.details
        steps = np.array([self.state.meta.grid.step_of(start) for start in timestamps])
        rows = [details.ids[i] for i in self.segments]
        drive = door_to_door.Drive(
            details.graph.starts[rows],
            details.graph.ends[rows],
            self._lengths,
            self.speeds.usual(self.segments, timestamps)[0],
            door_to_door.coverage_of(stream, self._numbers),
            *door_to_door.place_in_week(stream, steps),
        )
        return door_to_door.ratios(np.hstack(drive.inputs(self.model.scope)), self.model.weights)

    def _flagged(self, flag: str, steps: Sequence[int]) -> list[str]:
        mask = self.state.flags(self._numbers, np.array(steps)).get(flag, np.empty((0, 0)))
        return list(dict.fromkeys(compress(self.segments, mask.sum(axis=1))))

    def _closures(self, passing: Floats) -> tuple[list[bool], list[str]]:
        """Which departures meet a closure, and the segments on which they do."""
        is_met = np.zeros(passing[1:].shape, np.bool_)
        for row, segment in enumerate(self.segments):
            for closure in self.state.closures.by_segment.get(segment, ()):
                start, end = closure.start.timestamp(), closure.end.timestamp()
                is_met[row] |= (passing[row] < end) & (passing[row + 1] > start)
        closed = dict.fromkeys(
            self.segments[row] for row in np.flatnonzero(is_met.any(axis=1)).tolist()
        )
        return [bool(met.any()) for met in is_met.T], list(closed)

    @cached_property
    def _lengths(self) -> Floats:
        if (whole := self.found_lengths) is None:
            whole = lengths_of(self.state, self.segments)
        driven = whole.copy()
        driven[0] -= self.start * whole[0]
        driven[-1] -= (1 - self.end) * whole[-1]
        return driven.clip(0)

    @cached_property
    def _numbers(self) -> Ints:
        """The segments' numbers, or -1 for one that has never reported."""
        return np.array([self.state.segments.numbers.get(i, -1) for i in self.segments])

    @cached_property
    def _scores(self) -> Floats:
        return change_scores(self.speeds.recent_readings(self.segments))

    @cached_property
    def _gaps(self) -> list[Gap]:
        if self.found_lengths is not None:
            return []
        return self.state.details.gaps(self.segments, self.remembered_gaps)
