"""Traces, matched to the roads, become the distance and the time on each segment, and trips."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from notmf.backend import Bools, Ints
from notmf_service.gps.speeds import SLOT_MS, merged
from notmf_service.gps.traces import AFTER_MS, FASTEST, Traces, covered
from notmf_service.matching.matcher import NEAR_METRES, Stretches, match
from notmf_service.matching.paths import Paths
from notmf_service.state.graph import in_space

_LONGEST_LEG_MS = 180_000
_SHORTEST_TRIP_METRES = 300
_TOUR, _TOUR_METRES = 2.5, 1000  # A drive this many times its straight line, plus, is no one trip.


@dataclass(frozen=True)
class Wanted:
    least_vehicles: int = 1
    trips: bool = True


@dataclass(frozen=True)
class Measured:
    sums: pl.DataFrame  # as `speeds.merged` gives them
    trips: pl.DataFrame
    matched: int
    dropped: Counter[str]


def measure(paths: Paths, pings: pl.DataFrame, length_ms: int, wanted: Wanted) -> Measured:
    """`pings` come from `in_windows`, and hold all that a vehicle has in each of their windows."""
    traces = Traces.of(pings, length_ms)
    first, last = traces.trips(length_ms)
    into = traces.times - traces.windows
    is_needed = (into >= -_LONGEST_LEG_MS - AFTER_MS) | covered(first, last, len(into))
    is_idle = traces.is_parked & traces.is_between_trips
    is_leg = traces.goes_on & is_needed & ~is_idle & (traces.leg_ms <= _LONGEST_LEG_MS)

    used = np.flatnonzero(is_used := _at_either_end(is_leg))
    seconds = np.where(is_leg, traces.leg_ms / 1000, np.nan)
    driven, is_near = match(paths, traces.lon_lat[used], seconds[used])
    driven = driven._replace(legs=used[driven.legs])
    leg_metres = np.bincount(driven.legs, driven.metres, len(into))
    driven = driven.where((leg_metres <= FASTEST * seconds)[driven.legs])

    is_matched, is_off_road = np.zeros((2, len(into)), np.bool_)
    is_matched[driven.legs], is_off_road[used] = True, ~is_near
    fates = {
        "of parked vehicles": _at_either_end(is_idle),
        "with no other within 3 minutes": ~is_used,
        f"over {NEAR_METRES} m from every road": is_off_road,
        "with no likely path to the next": is_used,
    }
    left, dropped = traces.is_own & ~_at_either_end(is_matched), traces.dropped.copy()
    matched = int(traces.is_own.sum() - left.sum())
    for reason, applies in fates.items():
        dropped[reason], left = int((left & applies).sum()), left & ~applies

    metres = np.cumulative_sum(leg_metres * is_matched, include_initial=True)
    straight = np.linalg.norm(
        in_space(traces.lon_lat[last]) - in_space(traces.lon_lat[first]), axis=1
    )
    is_direct = metres[last] - metres[first] <= _TOUR * straight + _TOUR_METRES
    # Where the fleet itself says that a trip has ended, a roundabout one is as real as any other.
    is_trip = traces.is_signed_off[last] | (is_direct & (straight >= _SHORTEST_TRIP_METRES))
    is_trip &= wanted.trips & is_matched[first] & is_matched[last - 1]
    return Measured(
        merged([_sums(paths, traces, driven, length_ms)], wanted.least_vehicles),
        _trips(paths, traces, driven, first[is_trip], last[is_trip]),
        matched,
        +dropped,
    )


def _at_either_end(legs: Bools) -> Bools:
    return legs | np.roll(legs, 1)


def _sums(paths: Paths, traces: Traces, driven: Stretches, length_ms: int) -> pl.DataFrame:
    """A leg's time is shared among its stretches, as their lengths and speed limits suggest."""
    legs, segments = driven.legs, driven.segments
    cost = (
        pl.Series((driven.ends - driven.starts).clip(0) * paths.costs[segments] * 1000).cast(int)
        + 1
    )
    stretches = pl.DataFrame(
        {
            "leg": legs,
            "cost": cost,
            "segment": segments,
            "vehicle": traces.vehicles[legs],
            "mm": np.rint(1000 * driven.metres).astype(np.int64),
            "begins": driven.begins_a_pass,
            "leaves": np.roll(driven.begins_a_pass, -1) & (driven.ends == 1),
            "is_stopped": traces.and_beside(traces.is_stopped)[legs],
        }
    )
    share, until = (
        each / pl.col("cost").sum().over("leg")
        for each in (pl.col("cost"), pl.col("cost").cum_sum().over("leg"))
    )
    took, began = pl.Series(traces.leg_ms[legs]), pl.Series(traces.times[legs])
    middle = began + (took * (until - share / 2)).cast(pl.Int64)
    stretches = stretches.with_columns(
        ms=(took * share).round().cast(pl.Int64), slot=middle // SLOT_MS * SLOT_MS
    )
    is_own = (pl.col("slot") - pl.Series(traces.windows[legs])).is_between(0, length_ms - 1)
    stretches = stretches.filter(is_own & ~pl.Series(traces.and_beside(traces.is_parked)[legs]))

    is_stopped = pl.col("is_stopped")
    sums = stretches.group_by("segment", "slot", "vehicle").agg(
        (pl.col("mm", "ms") * ~is_stopped).sum(),
        (pl.col("mm", "ms") * is_stopped).sum().name.prefix("stopped_"),
        passes=pl.col("begins").sum(),
        stopped=is_stopped.any().cast(pl.UInt32),
        through=(pl.col("leaves").any() & ~is_stopped.any()).cast(pl.UInt32),
    )
    rows = sums.drop_in_place("segment").to_numpy()
    return sums.with_columns(segment_id=paths.graph.ids.gather(rows), length_m=paths.lengths[rows])


def _trips(
    paths: Paths, traces: Traces, driven: Stretches, first: Ints, last: Ints
) -> pl.DataFrame:
    """The segment at each end is listed only if the trip drove half of it."""
    trips = first.searchsorted(driven.legs, "right") - 1
    stretches = pl.DataFrame(
        {
            "trip": trips,
            "pass": (driven.begins_a_pass | (np.diff(trips, prepend=-1) > 0)).cumsum(),
            "segment": driven.segments,
            "share": (driven.ends - driven.starts).clip(0),
        }
    ).filter(covered(first, last, len(traces.times))[driven.legs])
    passes = stretches.group_by("trip", "pass", "segment", maintain_order=True).sum()
    is_inner = ~(pl.col("trip").is_first_distinct() | pl.col("trip").is_last_distinct())
    passes = passes.filter(is_inner | (pl.col("share") >= 0.5))
    passes = passes.with_columns(segments=paths.graph.ids.gather(passes["segment"]))
    found = passes.group_by("trip", maintain_order=True).agg("segments")
    began, ended = (traces.times[each[found["trip"].to_numpy()]] for each in (first, last))
    depart = pl.Series(began * 1000).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame(
        {"depart": depart, "seconds": (ended - began) / 1000, "segments": found["segments"]}
    )
