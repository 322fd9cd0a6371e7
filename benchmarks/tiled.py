"""The short-range model at size: `pems_i5` alone, and as one of 125 copies of itself.

    python -m benchmarks.tiled

Every copy has noise of its own, and only the first is scored. Each day, each of the others is
shifted to another day of the three weeks of history, so that none shows the first copy's present or
its test days. That day is of the same type, since all of a network's roads share one weekend.
Exits with 1 unless the RMSE among 20,125 segments is within 1% of the RMSE alone.
"""

import sys

import numpy as np

from benchmarks.real_data import TEST_STARTS, load
from notmf.readings import Step
from notmf.streaming.features.running_stats import WEEKEND
from notmf.streaming.training.fit import train

DAY = 288
COPIES, HISTORY, TEST, NOISE_MPH = 125, 21 * DAY, 2 * DAY, 1.0
LEADS = np.array([1, 3, 6, 12])


def step_of(speeds):
    seen = np.flatnonzero(~np.isnan(speeds))
    return Step(seen.astype(np.int32), speeds[seen].astype(np.float32))


def other_days(first, copies, rng):
    """Days x copies. Days are counted from the step `first`, and their middles give their type."""
    days = np.arange((HISTORY + TEST) // DAY)
    is_resting = np.isin((first + DAY * days + DAY // 2) // DAY % 7, WEEKEND)
    is_other = (
        (is_resting == is_resting[:, None]) & (days != days[:, None]) & (DAY * days < HISTORY)
    )
    return np.array([rng.choice(days[allowed], copies) for allowed in is_other])


def errors(network, first, real, own, copies):
    shown = other_days(first, copies - 1, rng := np.random.default_rng(1))

    def step(t):
        others = real[DAY * shown[t // DAY] + t % DAY].ravel()
        return step_of(np.append(own[t], (others + rng.normal(0, NOISE_MPH, len(others))).clip(1)))

    history = {first + t: readings for t in range(HISTORY) if (readings := step(t))}
    segments, misses = copies * network.segments, []
    stream = train(history, network.config, origin=first + HISTORY - 1, segments=segments)
    for t in range(HISTORY, HISTORY + TEST):
        forecast = stream.forecast(LEADS, np.arange(network.segments)).speeds
        misses.append(forecast.T - own[t - 1 + LEADS])
        stream = stream.update({first + t: step(t)}, {}, origin=first + t)
    rmse = np.sqrt(np.nanmean(np.square(misses), axis=(0, 2)))
    kept = "with" if stream.predictor.short_range else "without"
    print(f"{segments:,} segments, {kept} the short-range model: {rmse.round(3)}", flush=True)
    return rmse


def main():
    network = load("pems_i5", step_minutes=5)
    first = network.grid.step_of(TEST_STARTS["pems_i5"]) - HISTORY
    real = network.speeds(range(first, first + HISTORY + TEST + LEADS[-1]))
    own = (real + np.random.default_rng(0).normal(0, NOISE_MPH, real.shape)).clip(1)
    alone, among = (errors(network, first, real, own, copies) for copies in (1, COPIES))
    print(f"At 5, 15, 30 and 60 minutes: {(100 * (among / alone - 1)).round(1)}% more error")
    return (among > 1.01 * alone).any()


if __name__ == "__main__":
    sys.exit(int(main()))
