"""The speeds that trips are driven at, in metres a second."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, takewhile

import numpy as np

from notmf.backend import Floats, Ints, Picker
from notmf_service.forecasts.speeds import REACH, speeds_at, steps_between, typical_speeds
from notmf_service.forecasts.stand_ins import Chosen
from notmf_service.state.network import State
from notmf_service.store.reader import Reader
from notmf_service.travel.driving import COMPARED_STEPS, CRAWL, SPREAD_LEVEL, effective_speeds
from notmf_service.units import conversion

_MOST_CACHED = 64  # tables for one state, nearly all of them of one step
_UNMEASURED = 1, 0.4, 1.25  # a speed and its bounds with no readings, over the nominal speed


@dataclass(frozen=True)
class RoadSpeeds:
    """For one version of a network. `admit` may refuse a forecast with too many cells."""

    store: Reader
    name: str
    state: State
    admit: Callable[[int], None] = lambda _: None
    # The rows of the details that a route search has covered. What is worked out for one of them is
    # worked out for all and cached, since the next route will need others of them.
    area: Ints | None = None

    def reach(self) -> tuple[datetime, datetime]:
        """From when and until when there are speeds."""
        meta, (_, origin) = self.state.meta, self.state.serving(self.name)
        return meta.totals.oldest or origin, origin + REACH + meta.grid.length

    def steps(self, start: datetime, end: datetime) -> list[datetime]:
        return steps_between(self.name, self.state, start, end)

    def forecast(self, ids: Sequence[str], starts: Sequence[datetime], level: float) -> Floats:
        """The speeds and their two bounds, each as segments x steps."""
        if level == SPREAD_LEVEL and self._was_searched(starts):
            return self._from_searches(ids, starts)[:3]
        return self._forecast(ids, starts, level)

    def usual(self, ids: Sequence[str], starts: Sequence[datetime]) -> tuple[Floats, Floats]:
        """The typical speeds as segments x steps, and the free-flow speeds."""
        if self._was_searched(starts):
            typical, free_flow = self._from_searches(ids, starts)[3:]
            return typical, free_flow[:, 0]
        return self._usual(ids, starts)

    def recent_readings(self, ids: Sequence[str]) -> Floats:
        """Those of the last `COMPARED_STEPS`, as segments x steps, in the network's unit."""
        if self.area is None:
            return self._recent_readings(ids).T
        return self._cached("readings", self._rows(ids), self._recent_readings).T

    def for_search(self, rows: Ints, start: datetime) -> Floats:
        """The speeds to drive at in one step, by rows of the details."""
        return effective_speeds(self._step(rows, start)[:3]).clip(CRAWL)

    @property
    def to_metres(self) -> float:
        return conversion(self.state.meta.settings.unit, "km/h") / 3.6

    def _forecast(self, ids: Sequence[str], starts: Sequence[datetime], level: float) -> Floats:
        table = speeds_at(
            self.store,
            self.name,
            self.state,
            starts,
            segments=ids,
            unit=None,
            level=level,
            admit=self.admit,
            admit_work=self.admit,
        )
        layers = [table.columns[key] for key in ("speeds", "lower", "upper")]
        return self.to_metres * np.array(layers, np.float64)

    def _usual(self, ids: Sequence[str], starts: Sequence[datetime]) -> tuple[Floats, Floats]:
        stream, chosen = self.state.serving(self.name)[0], Chosen.of(self.state, ids)
        steps = np.array([self.state.meta.grid.step_of(start) for start in starts])
        typical = chosen.speeds(typical_speeds(stream, chosen.numbers, steps))
        free_flow = chosen.speeds(stream.stats(chosen.numbers).free_flow()[:, None])[:, 0]
        return self.to_metres * typical, self.to_metres * free_flow

    def _recent_readings(self, ids: Sequence[str]) -> Floats:
        newest = self.state.serving(self.name)[0].origin
        steps = range(newest + 1 - COMPARED_STEPS, newest + 1)
        numbers = np.array([self.state.segments.numbers.get(i, -1) for i in ids])
        readings = np.full((len(steps), len(ids)), np.nan, np.float32)
        pick = Picker(numbers[fed := np.flatnonzero(numbers >= 0)])
        for t, step in self.store.scan(self.name, steps) if len(fed) else ():
            readings[t - steps.start, fed] = step.at(pick)
        return readings

    def _rows(self, ids: Sequence[str]) -> Ints:
        return np.array([self.state.details.ids[i] for i in ids])

    def _was_searched(self, starts: Sequence[datetime]) -> bool:
        return self.area is not None and all(start in self.state.cache for start in starts)

    def _from_searches(self, ids: Sequence[str], starts: Sequence[datetime]) -> Floats:
        return np.stack([self._step(self._rows(ids), start) for start in starts], axis=2)

    def _step(self, rows: Ints, start: datetime) -> Floats:
        """The forecast, its bounds at `SPREAD_LEVEL`, and the typical and free-flow speeds."""

        def work(ids: Sequence[str]) -> Floats:
            forecast = self._forecast(ids, [start], SPREAD_LEVEL)
            typical, free_flow = self._usual(ids, [start])
            return np.vstack([forecast[..., 0], typical[:, 0], free_flow])

        return self._cached(start, rows, work)

    def _cached(self, key: object, rows: Ints, work: Callable[[list[str]], Floats]) -> Floats:
        """Columns of a table that has one for each row of the details, and is filled as needed."""
        cache, ids = self.state.cache, self.state.details.frame["segment_id"]
        table, is_filled = cache.get(key, (None, np.zeros(len(ids), np.bool_)))
        if table is None or not is_filled.take(rows).all():
            is_wanted = np.zeros_like(is_filled)
            is_wanted[rows] = True
            if self.area is not None:
                is_wanted[self.area] = True
            values = work(ids.gather(wanted := np.flatnonzero(is_wanted & ~is_filled)).to_list()).T
            if table is None:  # Its memory is taken only as its rows are written.
                table = np.empty((len(ids), values.shape[1]), values.dtype)
            table[wanted] = values
            is_filled[wanted] = True
            if len(cache) >= _MOST_CACHED:
                cache.clear()
            cache[key] = table, is_filled
        return table.take(rows, axis=0).T


class MapSpeeds(RoadSpeeds):
    """For a network with no readings: what the roads' classes and limits allow, at any time."""

    def reach(self) -> tuple[datetime, datetime]:
        return datetime(1, 1, 2, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)

    def steps(self, start: datetime, end: datetime) -> list[datetime]:
        first = (grid := self.state.meta.grid).floor(start)
        return list(chain([first], takewhile(lambda t: t < end, grid.following(first))))

    def _usual(self, ids: Sequence[str], starts: Sequence[datetime]) -> tuple[Floats, Floats]:
        nominal = self.state.details.nominal_kmh[self._rows(ids)] / 3.6
        return nominal[:, None].repeat(len(starts), axis=1), nominal

    def _forecast(self, ids: Sequence[str], starts: Sequence[datetime], level: float) -> Floats:
        return np.multiply.outer(_UNMEASURED, self._usual(ids, starts)[0])

    def _recent_readings(self, ids: Sequence[str]) -> Floats:
        return np.full((1, len(ids)), np.nan)
