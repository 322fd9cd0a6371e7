"""How much of each real network the sensor checks set aside.

Exits with 1 if any has 1% of its sensor-days set aside.
"""

import sys

import numpy as np

from benchmarks.real_data import load
from notmf_service.quality.sensor_faults import KIND, SEGMENT, STUCK, Hours, SensorFaults
from notmf_service.state.exclusions import Exclusions

HOURLY = "aarhus", "aarhus_thinned", "berlin", "telraam", "berlin_23_months"
FIVE_MINUTES = "pems_i5", "pems_i5_thinned", "los_loop", "aarhus_5min"


def exclusions(network):
    hours = {}
    for t in sorted(network.history, key=lambda t: len(network.history[t])):
        hours[t // network.config.steps_per_hour] = t
    steps, hour = np.array(sorted(hours.values())), network.config.steps_per_hour
    rows = Hours(steps, hour, lambda t, segments: network.history[t].at(segments))
    return Exclusions(SensorFaults().reviewed(rows, steps, np.arange(network.segments)).table)


def main():
    worst = 0
    for name in (*HOURLY, *FIVE_MINUTES):
        network = load(name, 60 if name in HOURLY else 5)
        excluded, days, spoiled = exclusions(network), set(), set()
        for t, step in network.history.items():
            gone = np.setdiff1d(step.segments, excluded.applied_to(t, step).segments)
            days.update((t // network.config.day * network.segments + step.segments).tolist())
            spoiled.update((t // network.config.day * network.segments + gone).tolist())
        worst = max(worst, share := 100 * len(spoiled) / len(days))
        is_stuck, sensors = excluded.table[:, KIND] == STUCK, len(set(excluded.table[:, SEGMENT]))
        print(
            f"{name:18}{share:6.3f}% of sensor-days: "
            f"{is_stuck.sum()} stuck and {(~is_stuck).sum()} erratic spells, on {sensors} sensors"
        )
    return int(worst >= 1)


if __name__ == "__main__":
    sys.exit(main())
