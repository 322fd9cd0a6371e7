"""The 90% intervals on real networks, at leads out to a day, overall and in jams.

    python -m benchmarks.intervals [SET ...]

Exits with 1 unless, on every set, under 0.2% of upper bounds lie more than a tenth above all that
their segment has read, 88 to 92% of readings are inside, at least 85% are inside where the segment
was jammed at the origin, and the pinball loss is no worse than that of commit d799f98.

A jam is a speed under half the free flow. Coverage is also given where the forecast is a jam, and
where the outcome is. The last picks out the surprises, so no honest interval holds 90% of those.

`aarhus_thinned` misses the first target. One segment in twenty has had only one or two readings,
too few for a ceiling, and 1.6% of the forecasts themselves are that high. The weeks marked `-1w`
miss the second. They hold Thanksgiving, of which the model is not told.
"""

import sys
from typing import NamedTuple

import numpy as np

from benchmarks.real_data import TEST_STARTS, load, roll


class Case(NamedTuple):
    data: str
    released_pinball: float
    weeks_earlier: int = 0
    step_minutes: int = 60


CASES = {
    "pems_i5": Case("pems_i5", 0.4825),
    "pems_i5-1w": Case("pems_i5", 0.6239, weeks_earlier=1),
    "pems_i5-2w": Case("pems_i5", 0.3988, weeks_earlier=2),
    "pems_i5_thinned": Case("pems_i5_thinned", 0.5214),
    "pems_i5_thinned-1w": Case("pems_i5_thinned", 0.6728, weeks_earlier=1),
    "pems_i5_thinned-2w": Case("pems_i5_thinned", 0.4633, weeks_earlier=2),
    "los_loop": Case("los_loop", 0.5960),
    "aarhus": Case("aarhus", 0.7276),
    "aarhus_thinned": Case("aarhus_thinned", 0.7689),
    "berlin": Case("berlin", 0.4805),
    "telraam": Case("telraam", 0.4705),
    "pems_i5-5min": Case("pems_i5", 0.4483, step_minutes=5),
    "los_loop-5min": Case("los_loop", 0.6729, step_minutes=5),
}


def figures(case):
    """The shares too high, inside, and inside in each kind of jam, and then the pinball loss."""
    network = load(case.data, case.step_minutes)
    hour, everyone = network.config.steps_per_hour, np.arange(network.segments)
    start = network.grid.step_of(TEST_STARTS[case.data]) - case.weeks_earlier * 168 * hour
    stop = min(start + (168 if hour == 1 else 48 * hour), max(network.history) + 1)
    leads = np.union1d([1, 2, 3, 6], hour * np.array([1, 2, 3, 6, 12, 24]))
    first = min(network.history)
    readings = network.speeds(range(first, stop + leads[-1]))
    highest, rows = np.fmax.accumulate(readings), []
    for origin, stream in enumerate(roll(network, range(start, stop)), start - 1 - first):
        speeds, bounds = stream.forecast(leads, everyone, level=90)
        known = highest[origin], readings[origin], stream.stats(everyone).free_flow() / 2
        rows.append(
            np.broadcast_arrays(readings[origin + leads], speeds.T, *(b.T for b in bounds), *known)
        )
    truth, forecast, lower, upper, top, present, jam = np.array(rows).swapaxes(0, 1)
    too_high = (upper > 1.1 * top)[~np.isnan(top)].mean()
    seen, inside = ~np.isnan(truth), (lower <= truth) & (truth <= upper)
    jams = (seen & (each < jam) for each in (present, forecast, truth))
    losses = [
        np.maximum(share * error, (share - 1) * error)[seen].mean()
        for share, error in ((0.05, truth - lower), (0.95, truth - upper))
    ]
    return 100 * too_high, *(100 * inside[each].mean() for each in (seen, *jams)), np.mean(losses)


def main(names):
    print(f"{'':20}too high  inside  jam at origin  in forecast  in outcome  pinball  released")
    missed = []
    for name in names or CASES:
        too_high, inside, origin, forecast, outcome, pinball = figures(case := CASES[name])
        print(
            f"{name:20}{too_high:7.2f}% {inside:6.1f}% {origin:13.1f}% {forecast:11.1f}% "
            f"{outcome:10.1f}% {pinball:8.4f} {case.released_pinball:9.4f}",
            flush=True,
        )
        is_covered = 88 <= inside <= 92 and origin >= 85
        if not (too_high < 0.2 and is_covered and round(pinball, 4) <= case.released_pinball):
            missed.append(name)
    if missed:
        print(f"Missed a target: {', '.join(missed)}.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
