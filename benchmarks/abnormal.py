"""How many simulated abnormal days are served, how many sensor faults are caught, and how soon.

Exits with 1 if any real reading is set aside, or if under 90% of either kind of fault are.
"""

import io
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import numpy as np
import polars as pl

from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.roads.segments import describe_segments
from notmf_service.settings import NetworkSettings
from notmf_service.simulation import City
from notmf_service.simulation.abnormal import DISRUPTIONS, disrupted
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.writer import Store

FIRST_HOUR, HISTORY = 473_352, 10 * 24  # from 2024-01-01
SIZES, MISSING, SEEDS = (12, 60, 300), (0, 0.2), range(2)


@dataclass(frozen=True)
class Outcome:
    """For each segment that the disruption covers."""

    hours_until_set_aside: np.ndarray  # NaN for never
    was_doubted: np.ndarray
    has_shifted_the_feed: bool


def post(store, name, speeds, hours):
    segments, columns = np.nonzero(~np.isnan(part := speeds[:, hours]))
    times = (FIRST_HOUR + hours.start + columns).astype("datetime64[h]").astype("datetime64[us]")
    rows = {
        "segment_id": segments.astype(str),
        "timestamp": times,
        "speed": part[segments, columns],
    }
    pl.DataFrame(rows).write_csv(body := io.BytesIO())
    ingest(store, name, body.getvalue(), ReadOptions())


def live_through(store, kind, *, size, missing, seed):
    city, rng = City(size, seed=seed, missing=0), np.random.default_rng([seed, size])
    first = HISTORY + int(rng.integers(24))
    stop = first + DISRUPTIONS[kind].hours
    speeds, covered = disrupted(city, city.matrix(FIRST_HOUR, FIRST_HOUR + stop), kind, first, rng)
    speeds[rng.random(speeds.shape) < missing] = np.nan

    lifecycle.put(store, name := uuid4().hex, NetworkSettings(zero_is_standstill=True))
    describe_segments(store, name, city.streets().write_csv().encode())
    post(store, name, speeds, range(first))
    numbers = store.state(name).segments.select(covered.astype(str).tolist())[1]
    until, was_doubted, has_shifted = np.full(len(covered), np.nan), False, False
    for hour in range(first, stop, 3):
        post(store, name, speeds, hours := range(hour, min(hour + 3, stop)))
        flags = (state := store.state(name)).flags(numbers)
        if "set_aside" in flags:
            until[flags["set_aside"][:, 0] & np.isnan(until)] = hours.stop - first
        was_doubted = was_doubted | flags.get("doubtful", np.zeros((len(covered), 1), bool))[:, 0]
        has_shifted |= bool(state.meta.feed_shift)
    store.delete(name)
    return Outcome(until, was_doubted, has_shifted)


def main():
    is_met = True
    with TemporaryDirectory() as folder, embedded_store(Path(folder)) as url, connect(url) as redis:
        for kind, disruption in DISRUPTIONS.items():
            outcomes = [
                live_through(Store(redis), kind, size=size, missing=missing, seed=seed)
                for size in SIZES
                for missing in MISSING
                for seed in SEEDS
            ]
            hours = np.concatenate([each.hours_until_set_aside for each in outcomes])
            caught, doubted = hours[~np.isnan(hours)], sum(o.was_doubted.sum() for o in outcomes)
            delay = f", after a median of {np.median(caught):.0f} hours" if len(caught) else ""
            print(
                f"{kind:25}{len(caught):4} of {len(hours):4} segments set aside{delay}; "
                f"{doubted} doubtful; {sum(o.has_shifted_the_feed for o in outcomes)} feed shifts",
                flush=True,
            )
            is_met &= not len(caught) if disruption.is_real else len(caught) >= 0.9 * len(hours)
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
