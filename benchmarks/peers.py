"""The real `sf_cabs`, beside mlforecast with LightGBM, in turns. Both may use every core.

    pip install mlforecast
    python -m benchmarks.peers

Each is fitted from a table in memory, and then takes the test week an hour at a time. Every sixth
hour is timed, with its forecast of six hours. mlforecast needs a value in every cell, so its gaps
are filled by the segment's mean. Exits with 1 unless notmf has no more error, fits 3 times as
quickly, and takes an hour in and gives six out 15 times as quickly.
"""

import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean

from benchmarks.real_data import load
from benchmarks.scale.meters import seconds, timed
from benchmarks.scale.results import Result, at_least, at_most, note
from notmf import Forecaster

TEST_WEEK, ROUNDS, AHEAD = datetime(2008, 6, 3, 7, tzinfo=UTC), 3, 6


class Rival:
    """mlforecast, behind `Forecaster`'s methods. Its tables are made outside the timed calls."""

    def __init__(self, history, first_hour):
        counts = (~np.isnan(history)).sum(axis=1)
        means = np.nansum(history, axis=1) / counts.clip(1)
        self._means, self._hour = np.where(counts, means, np.nanmean(history)), first_hour

    def table(self, speeds):
        segments, hours = np.indices(speeds.shape).reshape(2, -1)
        times = (self._hour + hours).astype("datetime64[h]").astype("datetime64[us]")
        self._hour += speeds.shape[1]
        filled = np.where(np.isnan(speeds), self._means[:, None], speeds).astype(np.float32)
        return pd.DataFrame({"unique_id": segments, "ds": times, "y": filled.ravel()})

    def fit(self, table):
        self._model = MLForecast(
            {"trees": LGBMRegressor(n_estimators=200, verbosity=-1)},
            freq="h",
            lags=[1, 2, 3, 24, 168],
            lag_transforms={1: [RollingMean(6), RollingMean(24), RollingMean(168)]},
            date_features=["hour", "dayofweek"],
        ).fit(table)

    def update(self, table):
        self._model.update(table)

    def forecast(self, horizon):
        return self._model.predict(horizon)["trees"].to_numpy().reshape(-1, horizon)


def hour_in_six_out(model, newest):
    model.update(newest)
    return model.forecast(AHEAD)


def main():
    network = load("sf_cabs")
    first, start = min(network.history), network.grid.step_of(TEST_WEEK)
    history, week = (network.speeds(s).T for s in (range(first, start), range(start, start + 168)))
    fits = []
    for _ in range(ROUNDS):
        ours, theirs = Forecaster(), Rival(history, first)
        fits.append([seconds(theirs.fit, theirs.table(history)), seconds(ours.fit, history)])

    steps, forecasts = [], [[theirs.forecast(AHEAD), ours.forecast(AHEAD)]]
    for hour in range(AHEAD, week.shape[1], AHEAD):
        earlier, newest = week[:, hour - AHEAD : hour - 1], week[:, [hour - 1]]
        theirs.update(theirs.table(earlier))
        ours.update(earlier)
        both = (theirs, theirs.table(newest)), (ours, newest)
        took, issued = zip(*(timed(hour_in_six_out, *each) for each in both), strict=True)
        steps.append(took)
        forecasts.append(issued)
    rival_error, error = np.sqrt(np.nanmean((np.concatenate(forecasts, 2) - week) ** 2, (1, 2)))
    rounds = np.array([part.mean(axis=0) for part in np.array_split(np.array(steps), ROUNDS)])
    results = [
        Result.ratio("RMSE over six hours, against theirs", error, rival_error, "km/h", at_most(1)),
        Result.of_rounds("Their fit, against ours", np.array(fits), "s", at_least(3, aim=10)),
        Result.of_rounds("Their hour in and six out", rounds, "s", at_least(15, aim=50)),
    ]
    note("\n".join(map(str, results)))
    return any(result.missed for result in results)


if __name__ == "__main__":
    sys.exit(main())
