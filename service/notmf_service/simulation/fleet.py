"""A simulated fleet, which drives rides at the city's true speeds and reports where it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import cos, radians

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from notmf_service.simulation.chance import Chance
from notmf_service.simulation.city import City

_METRES_PER_DEGREE = 111_195
_MOST_STANDS = 256
_WAIT_SECONDS = 20, 90


def fleet_pings(
    city: City,
    start: int,
    stop: int,
    *,
    vehicles: int = 10,
    interval_seconds: int = 15,
    noise_metres: float = 5.0,
    on_duty: float = 1.0,
    seed: int = 0,
) -> pl.DataFrame:
    """The pings of the city's hours from `start` up to `stop`, in order of time.

    The columns are `vehicle_id`, `timestamp` (with no offset), `lat`, `lon` and `occupied`, which
    is 1 during a ride and 0 while waiting for the next. A vehicle is on duty for about the share
    `on_duty` of the time, and silent otherwise. The noise is the standard deviation on each axis.
    """
    roads, chance = _Roads(city, start, stop), Chance(seed)
    traces = []
    for vehicle in range(vehicles):
        rng = chance.of("fleet", vehicle)
        rides = list(_rides(roads, rng, on_duty))
        trace = _pings(roads, rides, rng, interval_seconds, noise_metres)
        traces.append(trace.with_columns(vehicle_id=pl.lit(f"cab-{vehicle + 1}")))
    timestamp = pl.from_epoch(pl.col("second") + 3600 * start)
    pings = pl.concat(traces).filter(pl.col("second") < roads.seconds)
    return pings.sort("second", maintain_order=True).select(
        "vehicle_id", timestamp.alias("timestamp"), "lat", "lon", "occupied"
    )


@dataclass(frozen=True)
class _Ride:
    waits_from: float
    junctions: list[int]
    seconds: list[float]
    """When each junction is passed, counted from the start of the first hour."""


class _Roads:
    """The streets as a graph. Rides go between stands, by the route that is quickest at night."""

    def __init__(self, city: City, start: int, stop: int) -> None:
        streets = city.streets()
        ends = np.concatenate(
            [streets[f"{end}_lon", f"{end}_lat"].to_numpy() for end in ("start", "end")]
        )
        self.places, junctions = np.unique(ends, axis=0, return_inverse=True)
        self.metres_per_degree = _METRES_PER_DEGREE * np.array([cos(radians(ends[0, 1])), 1])
        tails, heads = junctions.reshape(2, -1)
        spans = (self.places[heads] - self.places[tails]) * self.metres_per_degree
        metres = np.linalg.norm(spans, axis=1)
        self._backward = csr_array(
            (metres / streets["free_flow"].to_numpy(), (heads, tails)), (len(self.places),) * 2
        )
        links = zip(tails.tolist(), heads.tolist(), strict=True)
        self._segments = {link: segment for segment, link in enumerate(links)}
        self._metres: list[float] = metres.tolist()
        self._speeds = [city.true_speeds(hour) for hour in range(start, stop)]
        self._toward = cache(self._next_junctions)
        self.seconds = 3600 * (stop - start)

        _, parts = connected_components(self._backward, connection="strong")
        joined = np.flatnonzero(parts == np.bincount(parts).argmax())
        self.stands: list[int] = joined[:: 1 + len(joined) // _MOST_STANDS].tolist()

    def drive(self, origin: int, goal: int, second: float) -> tuple[list[int], list[float]]:
        """The junctions on the way, and their times. A segment keeps the speed it is entered at."""
        junctions, seconds, toward = [origin], [second], self._toward(goal)
        while origin != goal and second < self.seconds:
            ahead = toward.item(origin)
            segment, origin = self._segments[origin, ahead], ahead
            second += 3.6 * self._metres[segment] / self._speeds[int(second // 3600)].item(segment)
            junctions.append(origin)
            seconds.append(second)
        return junctions, seconds

    def _next_junctions(self, goal: int) -> NDArray[np.int32]:
        _, toward = dijkstra(self._backward, indices=[goal], return_predecessors=True)
        return toward.ravel()


def _rides(roads: _Roads, rng: np.random.Generator, on_duty: float) -> Iterator[_Ride]:
    """Each ride starts where the one before it ended."""
    stands, second = roads.stands, rng.uniform(0, 60)
    stand = int(rng.integers(len(stands)))
    while second < roads.seconds:
        goal = (stand + 1 + int(rng.random() * (len(stands) - 1))) % len(stands)
        departure = second + rng.uniform(*_WAIT_SECONDS)
        ride = _Ride(second, *roads.drive(stands[stand], stands[goal], departure))
        yield ride
        rest = rng.exponential((ride.seconds[-1] - second) * (1 / on_duty - 1))
        stand, second = goal, ride.seconds[-1] + rest


def _pings(
    roads: _Roads, rides: list[_Ride], rng: np.random.Generator, interval: int, noise: float
) -> pl.DataFrame:
    jitter = interval // 8
    gaps = interval + rng.integers(-jitter, jitter + 1, roads.seconds // (interval - jitter))
    seconds = gaps.cumsum()
    # Each ride has three phases: the wait, the drive, and the rest that follows.
    phases = [
        each for ride in rides for each in (ride.waits_from, ride.seconds[0], ride.seconds[-1])
    ]
    phase = (np.searchsorted(phases, seconds, side="right") - 1) % 3
    seconds, occupied = seconds[phase < 2], phase[phase < 2]

    passed = [second for ride in rides for second in ride.seconds]
    places = roads.places[[junction for ride in rides for junction in ride.junctions]]
    exact = np.column_stack([np.interp(seconds, passed, axis) for axis in places.T])
    lon, lat = (exact + rng.normal(0, noise, exact.shape) / roads.metres_per_degree).round(6).T
    return pl.DataFrame({"second": seconds, "lat": lat, "lon": lon, "occupied": occupied})
