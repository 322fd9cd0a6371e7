"""How much of each real network the sensor checks set aside, and how many planted faults they find.

Exits with 1 if any has 1% of its sensor-days set aside, or if under 90% of the faults are.
"""

import sys

import numpy as np

from benchmarks.real_data import load
from notmf_service.quality.sensor_faults import (
    FIRST,
    SEGMENT,
    SET_ASIDE,
    STOP,
    VERDICT,
    Hours,
    SensorFaults,
)

HOURLY = "aarhus", "aarhus_thinned", "berlin", "telraam", "berlin_23_months"
FIVE_MINUTES = "pems_i5", "pems_i5_thinned", "los_loop", "aarhus_5min"
FAULT_HOURS, LEAST_READINGS = 72, 36


def hourly(network):
    """The fullest step of each hour, and its speeds as steps x segments."""
    by_size = sorted(network.history, key=lambda t: len(network.history[t]))
    steps = sorted({t // network.config.steps_per_hour: t for t in by_size}.values())
    return np.array(steps), network.speeds(steps)


def set_aside(steps, speeds, steps_per_hour):
    """Which readings are. The segments' order stands for a map."""
    count = speeds.shape[1]
    hours = Hours(
        steps,
        steps_per_hour,
        lambda t, segments: speeds[steps.searchsorted(t), segments],
        lambda segments: (segments + np.array([[-2], [-1], [1], [2]])).clip(0, count - 1),
    )
    spells = SensorFaults().reviewed(hours, steps, np.arange(count)).table
    found = np.zeros(speeds.shape, np.bool_)
    for spell in spells[spells[:, VERDICT] == SET_ASIDE]:
        found[(spell[FIRST] <= steps) & (steps < spell[STOP]), spell[SEGMENT]] = True
    return found & ~np.isnan(speeds)


def planted(speeds, kind):
    """Every tenth sensor that has enough readings fails for the last three days."""
    speeds, rng = speeds.copy(), np.random.default_rng(0)
    is_read, past = ~np.isnan(speeds[-FAULT_HOURS:]), speeds[-FAULT_HOURS - 168 : -FAULT_HOURS]
    counts = np.minimum(is_read.sum(axis=0), (~np.isnan(past)).sum(axis=0))
    for segment in (chosen := np.flatnonzero(counts >= LEAST_READINGS)[::10]):
        known = past[~np.isnan(past[:, segment]), segment]
        wrong = known[-1] if kind == "stuck" else rng.uniform(0.05, 2, FAULT_HOURS) * known.mean()
        speeds[-FAULT_HOURS:, segment] = np.where(is_read[:, segment], wrong, np.nan)
    return speeds, chosen


def main():
    worst, totals = 0, {"stuck": [], "erratic": []}
    for name in (*HOURLY, *FIVE_MINUTES):
        network = load(name, 60 if name in HOURLY else 5)
        (steps, speeds), hour = hourly(network), network.config.steps_per_hour
        days = np.flatnonzero(np.diff(steps // network.config.day, prepend=-1))
        spoiled, read = (
            np.logical_or.reduceat(cells, days).sum()
            for cells in (set_aside(steps, speeds, hour), ~np.isnan(speeds))
        )
        worst = max(worst, share := 100 * spoiled / read)
        print(f"{name:18}{share:6.3f}% of sensor-days", end="")
        for kind, total in totals.items():
            faulty, chosen = planted(speeds[-500:], kind)
            found = set_aside(steps[-500:], faulty, hour)[-FAULT_HOURS:, chosen].any(axis=0)
            total += found.tolist()
            print(f"; {found.sum()} of {len(chosen)} {kind}", end="")
        print(flush=True)
    print(", ".join(f"{kind}: {sum(total)} of {len(total)}" for kind, total in totals.items()))
    return int(worst >= 1 or min(map(np.mean, totals.values())) < 0.9)


if __name__ == "__main__":
    sys.exit(main())
