"""A fleet's newest pings, and the rule by which each vehicle's windows of five minutes close.

What a window holds depends only on the messages and their order. It does not depend on the time
of day, nor on how many messages are taken between two calls of `Fleet.closed_windows`.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from notmf_service.gps.pings import PING_SCHEMA, Places
from notmf_service.gps.speeds import SLOT_MS
from notmf_service.gps.traces import AFTER_MS, BEFORE_MS, MINUTE_MS, TRIP_SETTLES_MS

TOO_OLD = "hours behind the fleet"

_DISORDER_MS = MINUTE_MS
_AHEAD_MS = 5 * MINUTE_MS  # A vehicle's clock may be so far ahead of ours.
_QUIET_MS = 10 * MINUTE_MS
_OLDEST_MS = 180 * MINUTE_MS
_BEFORE_WITHOUT_TRIPS_MS = 45 * MINUTE_MS  # This is enough to tell that a vehicle is parked.
_CLOSINGS_AT_ONCE = 200
_TAIL_SCHEMA = pl.Schema({**PING_SCHEMA, "message": pl.Int64()})


@dataclass
class Vehicle:
    """All times are in epoch milliseconds."""

    start: int  # Its pings from before this time are finished with.
    frontier: int  # Its windows before this time are closed.
    newest: int
    heard: int  # the fleet's clock when its newest ping came

    @property
    def is_open(self) -> bool:
        return self.start <= self.newest


class _Closing(NamedTuple):
    """A vehicle's windows from `first` until `end`, and which of its pings they may use."""

    vehicle: int
    first: int
    end: int
    start: int
    last_message: int


_CLOSING_SCHEMA = dict.fromkeys(_Closing._fields, pl.Int64()) | {"vehicle": pl.UInt64()}


@dataclass
class Fleet:
    vehicles: dict[int, Vehicle] = field(default_factory=dict)
    places: Places = field(default_factory=dict)
    tail: pl.DataFrame = field(default_factory=_TAIL_SCHEMA.to_frame)
    clock: int = 0  # the time of the newest ping
    earliest: int = 0  # No older ping is taken.
    messages: int = 0

    def __post_init__(self) -> None:
        self.last_news = 0  # the last message that had some vehicle's newest ping
        self._taken: list[tuple[int, int, float, float, bool, int]] = []
        self._behind: list[tuple[int, int]] = []
        self._closings: list[_Closing] = []

    @property
    def settled(self) -> int:
        """No window that begins before this time will close any more."""
        frontiers = (each.frontier for each in self.vehicles.values() if each.is_open)
        return min([_slot(self.earliest), *frontiers])

    @property
    def waiting(self) -> int:
        """How many pings are in windows that are still open."""
        frontiers = {number: each.frontier for number, each in self.vehicles.items()}
        return len(self._tail_from(frontiers))

    def take(self, pings: pl.DataFrame, received_ms: int) -> Counter[str]:
        """Take one message's pings, and say how many were dropped and why."""
        self.messages += 1
        dropped, heard, before = Counter[str](), dict[int, Vehicle](), self.clock
        for number, time, lon, lat, is_wanted in sorted(pings.select(list(PING_SCHEMA)).rows()):
            vehicle = self.vehicles.get(number)
            if time > received_ms + _AHEAD_MS:
                dropped["dated in the future"] += 1
            elif vehicle and time == vehicle.newest:
                dropped["repeated"] += 1
            elif time < self.earliest:
                dropped[TOO_OLD] += 1
            elif vehicle and time < vehicle.start:
                dropped["repeated or late, of a vehicle that had gone quiet"] += 1
            elif vehicle and time < vehicle.frontier:
                self._behind.append((number, time))
            else:
                self._taken.append((number, time, lon, lat, is_wanted, self.messages))
                if not (vehicle and vehicle.is_open):
                    start = vehicle.start if vehicle else self.earliest
                    vehicle = self.vehicles[number] = Vehicle(start, _frontier(time), time, 0)
                if time >= vehicle.newest:
                    vehicle.newest, heard[number] = time, vehicle
                    self.clock = max(self.clock, time)
        for number, vehicle in heard.items():
            vehicle.heard, self.last_news = self.clock, self.messages
            self._close(number, _frontier(vehicle.newest))
        if self.clock // MINUTE_MS > before // MINUTE_MS:
            self.close_quiet(self.clock - _QUIET_MS)
            self.forget_before(self.clock - _OLDEST_MS)
        return dropped

    def close_quiet(self, since: int) -> None:
        """End the traces of the vehicles that have sent nothing new since then."""
        for number, vehicle in self.vehicles.items():
            if vehicle.is_open and vehicle.heard <= since:
                self._close(number, _slot(vehicle.newest + TRIP_SETTLES_MS) + SLOT_MS)
                vehicle.start = vehicle.frontier = vehicle.newest + 1

    def forget_before(self, time: int) -> None:
        """Refuse older pings from now on, so that vehicles that ended before need no record."""
        self.earliest = max(self.earliest, time)
        self.vehicles = {
            number: vehicle
            for number, vehicle in self.vehicles.items()
            if vehicle.is_open or vehicle.newest >= self.earliest
        }
        self.places = {number: at for number, at in self.places.items() if number in self.vehicles}

    def closed_windows(self, *, trips: bool) -> tuple[Iterator[pl.DataFrame], Counter[str]]:
        """The windows that have closed since the last call, in parts that `measure` takes.

        They come with a count of the pings that were repeated or late. The tail is cut to what
        the open windows need.
        """
        ping = "vehicle", "time"
        taken = pl.concat([self.tail, pl.DataFrame(self._taken, _TAIL_SCHEMA, orient="row")])
        self.tail = taken.unique(ping, keep="first", maintain_order=True)
        behind = pl.DataFrame(self._behind, {n: PING_SCHEMA[n] for n in ping}, orient="row")
        late = len(behind.join(self.tail, ping, "anti"))
        dropped = Counter(late=late, repeated=len(taken) - len(self.tail) + len(behind) - late)

        before_ms = BEFORE_MS if trips else _BEFORE_WITHOUT_TRIPS_MS
        closings = pl.DataFrame(self._closings, _CLOSING_SCHEMA, orient="row")
        windows = _windows(self.tail, closings, before_ms)
        self._taken, self._behind, self._closings = [], [], []
        self.tail = self._tail_from(
            {n: max(each.start, each.frontier - before_ms) for n, each in self.vehicles.items()}
        )
        return windows, +dropped

    def _close(self, number: int, end: int) -> None:
        vehicle = self.vehicles[number]
        if end > (first := vehicle.frontier):
            self._closings.append(_Closing(number, first, end, vehicle.start, self.messages))
            vehicle.frontier = end

    def _tail_from(self, times: dict[int, int]) -> pl.DataFrame:
        """Each of these vehicles' pings, from its time on."""
        schema = {"vehicle": pl.UInt64(), "since": pl.Int64()}
        limits = pl.DataFrame(list(times.items()), schema, orient="row")
        return (
            self.tail.join(limits, "vehicle")
            .filter(pl.col("time") >= pl.col("since"))
            .drop("since")
        )


def _windows(tail: pl.DataFrame, closings: pl.DataFrame, before_ms: int) -> Iterator[pl.DataFrame]:
    """As `in_windows` gives them, but with only the pings that had come when each one closed."""
    time = pl.col("time")
    first = pl.max_horizontal("first", (time - AFTER_MS) // SLOT_MS * SLOT_MS)
    end = pl.min_horizontal("end", time + before_ms + 1)
    had_come = time >= pl.col("start"), pl.col("message") <= pl.col("last_message")
    # A vehicle that went quiet and came back can have two traces in a window. They stay apart.
    for _, traces in closings.group_by(trace=pl.col("start").rank("dense").over("vehicle")):
        for part in traces.iter_slices(_CLOSINGS_AT_ONCE):
            pings = tail.join(part, "vehicle").filter(*had_come, first < end)
            if len(pings):
                copies = pings.select(*PING_SCHEMA, window=pl.int_ranges(first, end, SLOT_MS))
                yield copies.explode("window")


def _frontier(newest: int) -> int:
    return _slot(newest - AFTER_MS - _DISORDER_MS)


def _slot(time: int) -> int:
    return time // SLOT_MS * SLOT_MS
