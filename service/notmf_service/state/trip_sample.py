"""A bounded sample of finished trips. It is the same in whatever order or batches they came."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import orjson
import zstandard
from numpy.typing import NDArray

from notmf_service.state.named_lists import NewIds

KEPT_DAYS, KEPT_A_DAY = 14, 1500
DAY_SECONDS = 86_400


class FinishedTrip(NamedTuple):
    depart: int  # in seconds from 1970
    seconds: int
    segments: tuple[str, ...]
    is_path: bool  # If not, `segments` holds only the two that are nearest to its ends.


class Day(NamedTuple):
    """The trips that left on one day in UTC. A commit rewrites only the days that changed."""

    number: int
    size: int
    packed: NDArray[np.uint8]

    @staticmethod
    def of(number: int, trips: Iterable[FinishedTrip]) -> "Day":
        kept = sorted(set(trips), key=_lot)[:KEPT_A_DAY]
        packed = zstandard.compress(orjson.dumps(list(map(tuple, kept))))
        return Day(number, len(kept), np.frombuffer(packed, np.uint8))

    def trips(self) -> list[FinishedTrip]:
        """They come in an order that is as good as random."""
        rows = orjson.loads(zstandard.decompress(self.packed.data))
        return [
            FinishedTrip(at, seconds, tuple(ids), is_path) for at, seconds, ids, is_path in rows
        ]


@dataclass(frozen=True, eq=False)
class TripSample:
    """Up to `KEPT_A_DAY` trips from each of the newest `KEPT_DAYS` days that have any."""

    days: tuple[Day, ...] = ()

    def __len__(self) -> int:
        return sum(day.size for day in self.days)

    def __iter__(self) -> Iterator[FinishedTrip]:
        return (trip for day in self.days for trip in day.trips())

    def including(self, trips: Iterable[FinishedTrip]) -> "TripSample":
        """This very sample, if none of the trips is both new and drawn."""
        arriving = defaultdict(list)
        for trip in trips:
            arriving[trip.depart // DAY_SECONDS].append(trip)
        held, days = {day.number: day for day in self.days}, []
        for number in sorted({*held, *arriving})[-KEPT_DAYS:]:
            day = held.get(number)
            if not day or number in arriving:
                before = day.trips() if day else []
                after = Day.of(number, [*before, *arriving[number]])
                day = day if day and after.trips() == before else after
            days.append(day)
        return self._of(days)

    def renamed(self, ids: NewIds) -> "TripSample":
        """A trip that used a removed segment is dropped."""
        days = []
        for day in self.days:
            trips = day.trips()
            if all(ids.keys().isdisjoint(trip.segments) for trip in trips):
                days.append(day)
            elif left := [new for trip in trips if (new := _renamed(trip, ids))]:
                days.append(Day.of(day.number, left))
        return self._of(days)

    def _of(self, days: list[Day]) -> "TripSample":
        is_same = list(map(id, days)) == list(map(id, self.days))
        return self if is_same else TripSample(tuple(days))


def _lot(trip: FinishedTrip) -> tuple[bytes, FinishedTrip]:
    """The lowest lots are kept. Ids only break ties, so that renaming leaves the draw alone."""
    return blake2b(b"%d %d" % (trip.depart, trip.seconds), digest_size=8).digest(), trip


def _renamed(trip: FinishedTrip, ids: NewIds) -> FinishedTrip | None:
    segments = tuple(filter(None, (ids.get(i, i) for i in trip.segments)))
    return trip._replace(segments=segments) if len(segments) == len(trip.segments) else None
