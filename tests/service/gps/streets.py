"""A grid of two-way streets, and vehicles that drive it as they are told."""

from itertools import pairwise, product

import numpy as np
import orjson
import polars as pl

from notmf_service.gps.archive import DAY_MS
from notmf_service.gps.measuring import Wanted, measure
from notmf_service.gps.speeds import speeds, with_steps
from notmf_service.gps.traces import in_windows
from notmf_service.matching.paths import Paths
from notmf_service.roads.sources import read_segments
from notmf_service.settings import NetworkSettings
from notmf_service.state.details import Details

BLOCK, SIDE = 300, 9  # metres, and junctions
EIGHT_MS = 1_714_982_400_000  # 2024-05-06T08:00Z


def degrees(blocks):
    """The grid lies near the equator, where a degree is as long each way."""
    return np.array([10, 1]) + np.asarray(blocks) * BLOCK / 111_195


def street(start, end):
    return "{}{}-{}{}".format(*start, *end)


def grid():
    pairs = product(product(range(SIDE), repeat=2), repeat=2)
    features = [
        {
            "type": "Feature",
            "properties": {"segment_id": street(a, b)},
            "geometry": {"type": "LineString", "coordinates": degrees([a, b]).tolist()},
        }
        for a, b in pairs
        if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1
    ]
    return orjson.dumps({"type": "FeatureCollection", "features": features})


DETAILS = Details().updated(read_segments(grid()).details)
PATHS = Paths(DETAILS)


def drive(*plan, kmh=36, every=15, noise=5, vehicle=1, start=0, seed=0):
    """The plan has places in blocks, and a number of seconds wherever the vehicle waits."""
    places, clock = [plan[0]], [start]
    for step in plan[1:]:
        is_wait = np.isscalar(step)
        metres = 0 if is_wait else BLOCK * np.hypot(*np.subtract(step, places[-1]))
        clock.append(clock[-1] + (step if is_wait else 3.6 * metres / kmh))
        places.append(places[-1] if is_wait else step)
    seconds = np.append(np.arange(start, clock[-1] - 0.01, every), clock[-1])
    blocks = np.column_stack([np.interp(seconds, clock, axis) for axis in np.transpose(places)])
    blocks += np.random.default_rng([seed, vehicle]).normal(0, noise / BLOCK, blocks.shape)
    lon, lat = degrees(blocks).T
    return pl.DataFrame(
        {"time": EIGHT_MS + (1000 * seconds).astype(int), "lon": lon, "lat": lat}
    ).select(pl.lit(vehicle, pl.UInt64).alias("vehicle"), pl.all(), is_wanted=True)


def along(*junctions):
    """The ids of the streets from each junction to the next, in a straight line."""
    ids = []
    for a, b in pairwise(np.array(junctions)):
        stops = np.linspace(a, b, abs(b - a).sum() + 1).round().astype(int)
        ids += [street(*pair) for pair in pairwise(stops)]
    return ids


def measured(*drives, least_vehicles=1):
    return measure(PATHS, in_windows(pl.concat(drives), DAY_MS), DAY_MS, Wanted(least_vehicles))


def readings(*drives, least_vehicles=1):
    """Each street's speed and count, for drives within one hour."""
    sums, settings = measured(*drives, least_vehicles=least_vehicles).sums, NetworkSettings()
    table = speeds(with_steps(sums, settings), settings, least_vehicles)
    assert table["segment_id"].is_unique().all()
    return {row["segment_id"]: (row["speed"], row["count"]) for row in table.iter_rows(named=True)}
