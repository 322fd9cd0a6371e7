"""A grid of streets with rush hours, where a real trip takes longer than the speeds say."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise, product

import numpy as np
import polars as pl

START, DAYS, SIDE, METRES = datetime(2024, 5, 6, tzinfo=UTC), 6, 6, 400
END = START + timedelta(days=DAYS)
JUNCTIONS = list(product(range(SIDE), repeat=2))
ROADS = {
    f"{a[0]}{a[1]}-{b[0]}{b[1]}": (a, b)
    for a, b in product(JUNCTIONS, repeat=2)
    if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1
}


def degrees(x, y):
    return [10 + x * METRES / 111_195, y * METRES / 111_195]


def road_map():
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": [degrees(*j) for j in ends]},
            "properties": {"segment_id": i},
        }
        for i, ends in ROADS.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def kmh(hour):
    return 24.0 if hour % 24 in (8, 17) else 36.0


def readings():
    rng = np.random.default_rng(0)
    rows = [
        (i, START + timedelta(hours=hour), kmh(hour) + rng.normal())
        for hour, i in product(range(24 * DAYS), ROADS)
    ]
    return pl.DataFrame(rows, ["segment_id", "timestamp", "speed"], orient="row")


def path(start, end):
    """Along one axis, and then along the other."""
    xs, ys = (range(a, b, 1 if a < b else -1) for a, b in zip(start, end, strict=True))
    corners = [*((x, start[1]) for x in xs), *((end[0], y) for y in ys), end]
    return [f"{a[0]}{a[1]}-{b[0]}{b[1]}" for a, b in pairwise(corners)]


def usual_seconds(roads, hour):
    return 60 + 1.3 * roads * METRES / (kmh(hour) / 3.6)


def trips(count, *, seed=0, start=START, days=DAYS, mid_road=False):
    """They run from junction to junction, or from the middle of one road to that of another."""
    rng, rows = np.random.default_rng(seed), []
    for second in rng.integers(days * 86_400 - 3600, size=count).tolist():
        ends = [JUNCTIONS[n] for n in rng.choice(len(JUNCTIONS), 2, replace=False)]
        segments = path(*ends)
        if mid_road:
            ends = [np.mean(ROADS[segments[n]], axis=0) for n in (0, -1)]
        seconds = usual_seconds(len(segments) - mid_road, second // 3600) * rng.lognormal(0, 0.15)
        points = *degrees(*ends[0]), *degrees(*ends[1])
        rows.append((start + timedelta(seconds=second), round(seconds), segments, *points))
    names = "depart", "seconds", "segments", "from_lon", "from_lat", "to_lon", "to_lat"
    return pl.DataFrame(rows, names, orient="row")
