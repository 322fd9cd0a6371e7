"""Abnormal days, and sensors that only look like them, laid over a simulated city's speeds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from notmf.backend import Floats, Ints
from notmf_service.simulation.city import City


class Disruption(NamedTuple):
    is_real: bool  # Otherwise the traffic is as usual, and only the readings are wrong.
    segments: int | None  # how many neighbours it covers; None for the whole city
    hours: int
    change: Callable[[Floats, Generator], Floats]  # from the usual speeds, as segments x hours


def _free_flow(speeds: Floats) -> Floats:
    return np.asarray(np.percentile(speeds, 85, axis=1, keepdims=True))


def _stop_and_go(speeds: Floats, rng: Generator) -> Floats:
    is_moving = (np.arange(speeds.shape[1]) + (rng.random(speeds.shape) < 0.1)) % 2
    return _free_flow(speeds) * (0.12 + 0.52 * is_moving) * rng.lognormal(0, 0.1, speeds.shape)


DISRUPTIONS = {
    "blizzard": Disruption(True, None, 36, lambda v, rng: v * rng.uniform(0.2, 0.6, v.shape)),
    "standstill": Disruption(True, 5, 24, lambda v, _: 0 * v),
    "roadworks": Disruption(True, 5, 48, _stop_and_go),
    "roadworks on one segment": Disruption(True, 1, 48, _stop_and_go),
    "crash": Disruption(True, 4, 3, lambda v, rng: v * rng.uniform(0.05, 0.2, v.shape)),
    # The roads have always been capped. What is new is a long weekend with no rush.
    "capped road": Disruption(True, 5, 110, lambda v, _: 0 * v + np.inf),
    "stuck sensor": Disruption(False, 1, 48, lambda v, _: v[:, :1].repeat(v.shape[1], axis=1)),
    "erratic sensor": Disruption(
        False, 1, 48, lambda v, rng: _free_flow(v) * rng.uniform(0.05, 2, v.shape)
    ),
}


def disrupted(
    city: City, speeds: Floats, kind: str, first: int, rng: Generator
) -> tuple[Floats, Ints]:
    """`speeds` with a disruption from the column `first` on, and the segments that it covers."""
    disruption, speeds = DISRUPTIONS[kind], speeds.copy()
    starts = city.streets().select("start_lon", "start_lat").to_numpy()
    distances = np.hypot(*(starts - starts[rng.integers(len(starts))]).T)
    segments = np.argsort(distances, kind="stable")[: disruption.segments]
    usual, hours = speeds[segments], slice(first, first + disruption.hours)
    speeds[segments, hours] = disruption.change(usual[:, hours], rng)
    if kind == "capped road":
        speeds[segments] = np.minimum(speeds[segments], np.median(usual, axis=1)[:, None].round())
    return speeds, segments
