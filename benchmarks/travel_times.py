"""Trips along four corridors of `pems_i5`, against a drive through the readings that followed.

    python -m benchmarks.travel_times

Exits with 1 unless the error is 15% below that of adding up the present speeds when leaving now,
and 20% when leaving in 30 minutes, and the 90% interval holds 85 to 95% of trips. It also replays
congestion alerts with their default settings.

A trip covers those stations that have a reading at its origin and at each step of the 90 minutes
after. Filling the others' gaps would score the filler: the last value would copy the rival.
"""

import sys

import numpy as np
import polars as pl
from scipy.ndimage import binary_closing, find_objects, label

from benchmarks.real_data import DIRECTORY, TEST_STARTS, load, roll
from notmf_service.alerts.rules import is_congested
from notmf_service.travel.driving import COMPARED_STEPS, Route, change_scores, effective_speeds
from notmf_service.units import METRES_PER_MILE

STEP, LEADS, MPH = 300, np.arange(1, 25), METRES_PER_MILE / 3600
DEPARTURES = STEP * np.arange(13.0)  # from the end of the origin's step, for an hour
EDGES = np.append(STEP * np.arange(len(LEADS)), 1e8)
SEEN, ALERT_RATIO = 18, 1.5


def corridors():
    """Each one's segment numbers and lengths, in driving order."""
    rows = pl.read_parquet(DIRECTORY / "pems_i5.parquet").sort("timestamp", "segment_id")
    numbers = {i: n for n, i in enumerate(rows["segment_id"].unique(maintain_order=True))}
    stations = pl.read_csv(DIRECTORY / "pems_i5_segments.csv", schema_overrides={"segment_id": str})
    order = np.array([numbers[i] for i in stations["segment_id"]])
    metres = METRES_PER_MILE * stations["miles"].to_numpy()
    return list(zip(np.array_split(order, 4), np.array_split(metres, 4), strict=True))


def trips(forecasts, free_flow, readings, corridor):
    """By origin and departure: the true, forecast, lower, upper, present and free-flow seconds.

    `readings` is segments x steps, and has COMPARED_STEPS of them before the first forecast's.
    """
    rows = []
    for t, (forecast, free) in enumerate(zip(forecasts, free_flow, strict=True), COMPARED_STEPS):
        is_seen = np.isfinite(readings[corridor[0], t - 1 : t + SEEN]).all(axis=1)
        segments, lengths = (each[is_seen] for each in corridor)
        route, speeds = Route(lengths, EDGES), MPH * forecast[:, segments]
        passing = route.passing_times(effective_speeds(speeds), DEPARTURES)
        scores = change_scores(readings[segments, t - COMPARED_STEPS : t])
        future = MPH * readings[segments][:, t - 1 + LEADS.clip(max=SEEN)]
        truth = route.passing_times(future, DEPARTURES)[-1] - DEPARTURES
        steady = ((lengths / (MPH * v[segments])).sum() for v in (readings[:, t - 1], free))
        bounds = route.bounds(passing, speeds, scores)
        rows.append(np.broadcast_arrays(truth, passing[-1] - DEPARTURES, *bounds, *steady))
    return np.array(rows).transpose(1, 0, 2)


def alerts(truth, worst_forecast):
    """Each jam's warning in minutes (NaN if no alert was open), and whether each alert was false.

    Both are ratios to free flow. A jam is a spell past the ratio, with breaks of under half an hour
    closed. An alert is false if no jam comes while it is open.
    """
    is_open = [False]
    for ratio in worst_forecast:
        is_open.append(is_congested(ratio, ALERT_RATIO, was_congested=is_open[-1]))
    is_jam = (truth >= ALERT_RATIO) | binary_closing(truth >= ALERT_RATIO, np.ones(6))
    spells = [spell for (spell,) in find_objects(label(is_open[1:])[0])]
    warnings = [
        next((5 * (jam.start - s.start) for s in spells if s.start <= jam.start < s.stop), np.nan)
        for (jam,) in find_objects(label(is_jam)[0])
    ]
    return warnings, [not is_jam[spell].any() for spell in spells]


def report(forecasts, free_flow, readings):
    results, warnings, false = [], [], []
    for corridor in corridors():
        result = trips(forecasts, free_flow, readings, corridor)
        results.append(result := result[:, result[-1, :, 0] > 0])  # with any station at all
        ratios = result / result[-1]
        warned, is_false = alerts(ratios[0, :, 0], ratios[1].max(axis=1))
        warnings, false = warnings + warned, false + is_false
    is_met = True
    for minutes, least in (0, 15), (30, 20):
        truth, model, lower, upper, present, _ = np.hstack(results)[..., minutes // 5] / 60
        ours, theirs = np.abs(model - truth).mean(), np.abs(present - truth).mean()
        gain, inside = 100 * (1 - ours / theirs), 100 * np.mean((lower <= truth) & (truth <= upper))
        print(
            f"Leaving in {minutes} minutes: off by {ours:.2f} minutes against {theirs:.2f}, or "
            f"{gain:.2f}% less. {inside:.1f}% inside, and {np.mean(truth > upper):.1%} later."
        )
        is_met &= gain >= least and 85 <= inside <= 95
    ahead = [warning for warning in warnings if warning > 0]
    print(
        f"{len(ahead)} of {len(warnings)} jams were announced ahead, by a median of "
        f"{np.median(ahead):.0f} minutes. {sum(false)} of {len(false)} alerts were false."
    )
    return int(not is_met)


def main():
    network = load("pems_i5", step_minutes=5)
    start, stop = network.grid.step_of(TEST_STARTS["pems_i5"]), max(network.history) + 1
    everyone, forecasts, free_flow = np.arange(network.segments), [], []
    for stream in roll(network, range(start, stop - 24)):
        speeds, bounds = stream.forecast(LEADS, everyone, level=90)
        forecasts.append(np.array([speeds, *bounds]))
        free_flow.append(stream.stats(everyone).free_flow())
    return report(forecasts, free_flow, network.speeds(range(start - COMPARED_STEPS, stop)).T)


if __name__ == "__main__":
    sys.exit(main())
