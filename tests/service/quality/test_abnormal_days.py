"""Real events are served and sensor faults are set aside, on simulated cities."""

import numpy as np
import pytest

from benchmarks.abnormal import FIRST_HOUR, HISTORY, live_through, post
from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings
from notmf_service.simulation import City
from notmf_service.simulation.abnormal import DISRUPTIONS, disrupted

CITIES = [
    (12, 0, 0),
    pytest.param(60, 0.2, 1, marks=pytest.mark.slow),
    pytest.param(300, 0.1, 2, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("size", "missing", "seed"), CITIES)
@pytest.mark.parametrize("kind", DISRUPTIONS)
def test_only_a_faulty_sensor_is_set_aside(store, kind, size, missing, seed):
    outcome = live_through(store, kind, size=size, missing=missing, seed=seed)
    assert (np.isnan(outcome.hours_until_set_aside) == DISRUPTIONS[kind].is_real).all()
    if kind in ("standstill", "roadworks", "capped road"):  # The neighbours leave no doubt.
        assert not outcome.was_doubted.any()
    if size > 12 and kind != "blizzard":
        assert not outcome.has_shifted_the_feed


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_verdicts_do_not_depend_on_the_batches(store, name, seed):
    city, rng, stop = City(30, seed=seed, missing=0), np.random.default_rng(seed), HISTORY + 200
    speeds = city.matrix(FIRST_HOUR, FIRST_HOUR + stop)
    for kind in 2 * ["stuck sensor", "erratic sensor", "roadworks on one segment", "standstill"]:
        speeds, _ = disrupted(city, speeds, kind, int(rng.integers(HISTORY - 100, stop - 30)), rng)
    speeds[rng.random(speeds.shape) < 0.1 * seed] = np.nan

    def spells(batches):
        lifecycle.put(store, name, NetworkSettings(zero_is_standstill=True))
        for first, last in batches:
            post(store, name, speeds, range(first, min(last, stop)))
        state = store.state(name)
        store.delete(name)
        return sorted((state.segments.ids[row[0]], *row[1:]) for row in state.faults.table.tolist())

    at_once = spells([(0, stop)])
    assert len(at_once) >= 6
    for size in 5, 12, 17, 24:
        batches = [(0, 100), *((first, first + size) for first in range(100, stop, size))]
        assert spells(batches) == at_once
    assert spells(rng.permutation(batches).tolist()) == at_once
