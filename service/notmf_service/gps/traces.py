"""Pings as traces: in order, without wild fixes, and with their stops and trips marked.

Time is cut into windows, and each is worked on apart, with copies of the pings just before and
after it. So what a window gives depends on those pings alone, and not on how they arrived.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from notmf.backend import Bools, Floats, Ints
from notmf_service.state.graph import in_space

MINUTE_MS = 60_000
BEFORE_MS, AFTER_MS = 120 * MINUTE_MS, 3 * MINUTE_MS
"""A window needs the pings from so long before it, for its trips, and until so long after it."""
TRIP_SETTLES_MS = 8 * MINUTE_MS
"""A trip belongs to the window that holds the moment so long after its end."""
FASTEST = 200 / 3.6  # m/s

_CLOSEST_MS = 10_000  # Pings that are closer in time than this show more noise than movement.
_NOISE_METRES = 50
_LONGEST_GAP_MS = 5 * MINUTE_MS
_STOP_MS, _END_OF_TRIP_MS, _PARKED_MS = 110_000, 5 * MINUTE_MS, 30 * MINUTE_MS
_TRIP_MS = MINUTE_MS, 100 * MINUTE_MS


def in_windows(pings: pl.DataFrame, length_ms: int) -> pl.DataFrame:
    """A copy of each ping for each window that needs it. `window` is when that begins."""
    time = pl.col("time")
    numbers = pl.int_ranges((time - AFTER_MS) // length_ms, (time + BEFORE_MS) // length_ms + 1)
    copies = pings.with_columns(window=numbers).explode("window")
    return copies.with_columns(pl.col("window") * length_ms)


@dataclass(frozen=True)
class Traces:
    """Each array has an entry for each ping, or for the leg from that ping to the next."""

    vehicles: Ints
    times: Ints
    windows: Ints
    lon_lat: Floats
    goes_on: Bools  # whether the next ping is of the same trace
    is_signed_off: Bools  # whether the next ping is one that `--where` leaves out
    is_own: Bools  # whether the ping lies in its window, and is not a copy from another
    dropped: Counter[str]

    @staticmethod
    def of(pings: pl.DataFrame, length_ms: int) -> "Traces":
        """`pings` come from `in_windows`."""
        time, dropped = pl.col("time"), Counter[str]()
        is_own = (time - pl.col("window")).is_between(0, length_ms - 1)
        is_same = _unchanged(pl.col("window")) & _unchanged(pl.col("vehicle"))

        def without(reason: str, is_dropped: pl.Expr | pl.Series) -> pl.DataFrame:
            dropped[reason] = pings.select((is_own & is_dropped).sum()).item()
            return pings.filter(~is_dropped)

        pings = pings.sort("window", "vehicle", "time", "is_wanted", "lon", "lat")
        pings = without("repeated", is_same & _unchanged(time))
        is_close = _unchanged(time // _CLOSEST_MS) & _unchanged(pl.col("is_wanted"))
        pings = without("within 10 s of another", is_same & is_close)
        is_leap = is_same & pl.Series(_is_leap(pings))
        pings = without(
            "too far from the pings around them", is_leap & is_leap.shift(-1, fill_value=False)
        )

        is_next, is_wanted = is_same & (time.diff() <= _LONGEST_GAP_MS), pl.col("is_wanted")
        pings = pings.with_columns(
            follows=(is_next & is_wanted.shift()).fill_null(False) & ~pl.Series(_is_leap(pings)),
            is_signed_off=(is_next & ~is_wanted).shift(-1, fill_value=False),
        )
        pings = without("left out by --where", ~is_wanted)
        return Traces(
            pings["vehicle"].to_numpy(),
            pings["time"].to_numpy(),
            pings["window"].to_numpy(),
            pings.select("lon", "lat").to_numpy(),
            pings["follows"].shift(-1, fill_value=False).to_numpy(),
            pings["is_signed_off"].to_numpy(),
            pings.select(is_own).to_series().to_numpy(),
            dropped,
        )

    @cached_property
    def leg_ms(self) -> Ints:
        return np.diff(self.times, append=0) * self.goes_on

    @cached_property
    def is_stopped(self) -> Bools:
        """The legs of stops that outlast a red light. A crawl at walking pace is not one."""
        clock = np.cumulative_sum(
            np.where(self.goes_on, self.leg_ms, _STOP_MS), include_initial=True
        )
        traces = np.cumulative_sum(~self.goes_on, include_initial=True)
        first = np.arange(len(self.times))
        last = clock.searchsorted(clock[:-1] + _STOP_MS)
        first, last = (each[traces[last] == traces[:-1]] for each in (first, last))
        points = in_space(self.lon_lat)
        moved = [
            np.linalg.norm(points[i] - points[first], axis=1) for i in (last, (first + last) // 2)
        ]
        is_still = np.maximum(*moved) < _NOISE_METRES
        return covered(first[is_still], last[is_still], len(self.times))

    @cached_property
    def is_parked(self) -> Bools:
        """The legs of a stop after its first half hour, and all of one that a trace begins with."""
        first, last = _runs(self.is_stopped)
        began = np.where(self.goes_on[first - 1], self.times[first], -_PARKED_MS)
        is_parked = self.is_stopped.copy()
        is_parked[is_parked] = self.times[is_parked] - began.repeat(last - first) >= _PARKED_MS
        return is_parked

    @cached_property
    def is_between_trips(self) -> Bools:
        first, last = _runs(self.is_stopped)
        is_long = self.times[last] - self.times[first] >= _END_OF_TRIP_MS
        return covered(first[is_long], last[is_long], len(self.times))

    def trips(self, length_ms: int) -> tuple[Ints, Ints]:
        """The first and the last ping of each trip that belongs to its window."""
        first, last = _runs(self.goes_on & ~self.is_between_trips)
        took = self.times[last] - self.times[first]
        settled = self.times[last] + TRIP_SETTLES_MS - self.windows[last]
        keep = (_TRIP_MS[0] <= took) & (took <= _TRIP_MS[1]) & (settled // length_ms == 0)
        return first[keep], last[keep]

    def and_beside(self, legs: Bools) -> Bools:
        """These legs, with the one before and the one after. A stop begins and ends in those."""
        return (legs | np.roll(legs, 1) | np.roll(legs, -1)) & self.goes_on


def covered(first: Ints, last: Ints, count: int) -> Bools:
    """Which legs lie between a `first` ping and its `last`."""
    return (np.bincount(first, minlength=count) - np.bincount(last, minlength=count)).cumsum() > 0


def _runs(legs: Bools) -> tuple[Ints, Ints]:
    """The first and the last ping of each run of these legs."""
    changes = np.flatnonzero(np.diff(legs, prepend=False))
    return changes[::2], changes[1::2]


def _unchanged(values: pl.Expr) -> pl.Expr:
    return values.eq_missing(values.shift())


def _is_leap(pings: pl.DataFrame) -> Bools:
    """Whether each ping is farther from the one before than a vehicle can have gone."""
    points, times = in_space(pings.select("lon", "lat").to_numpy()), pings["time"].to_numpy()
    metres = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
    return np.asarray(metres > FASTEST * np.diff(times, prepend=0) / 1000 + _NOISE_METRES)
