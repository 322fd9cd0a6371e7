"""Holidays on two real networks, with and without the calendar, forecast from the midnight before.

Exits with 1 unless, with it, the RMSE of hourly means is at most 8.7 on Thanksgiving and 5% lower
over Berlin's holidays, whose 90% intervals hold 83%; the Thursday after Thanksgiving is within 0.1%
of what deleting the holidays gives; and a week with no holiday before it is forecast the same.
"""

import sys
from dataclasses import replace
from datetime import date

import numpy as np

from benchmarks.real_data import load
from notmf.readings import EMPTY_STEP
from notmf.streaming.training.fit import train
from notmf_service.settings import NetworkSettings
from notmf_service.steps.calendar import holiday_spans

DAY = np.arange(1, 25)
BERLIN = "2023-04-07", "2023-04-10", "2023-05-01", "2023-05-18", "2023-05-29", "2023-10-03"


def midnight(day):
    return 24 * (date.fromisoformat(day) - date(1970, 1, 1)).days


def on_days(network, days, region):
    """For each day: squared errors from the midnight before, and one hour ahead; and coverage.

    It is fitted before the first day, and again whenever a day is over three weeks after the fit.
    """
    everyone, fitted_at, results = np.arange(network.segments), -np.inf, {}
    for day in days:
        start = midnight(day)
        if start - fitted_at > 3 * 168:
            window = {t: network.history[t] for t in sorted(network.before(start))[-1680:]}
            spans = holiday_spans(NetworkSettings(holidays=region), start)
            stream = train(
                window, network.config, origin=start - 1, segments=len(everyone), holidays=spans
            )
            fitted_at = start
        hourly = []
        for t in range(stream.origin + 1, start + 24):
            if t == start:
                ahead = stream.forecast(DAY, everyone, level=90)
            if t >= start:
                hourly.append(stream.forecast(DAY[:1], everyone).speeds[:, 0])
            stream = stream.update({t: network.history.get(t, EMPTY_STEP)}, {}, origin=t)
        truth = network.speeds(range(start, start + 24))
        seen, (lower, upper) = ~np.isnan(truth), (bound.T for bound in ahead.bounds)
        inside = (lower <= truth) & (truth <= upper)
        results[day] = np.array([(ahead.speeds.T - truth) ** 2, (hourly - truth) ** 2, inside])[
            :, seen
        ]
    return results


def figures(cells):
    day_ahead, hour_ahead, inside = cells.mean(axis=1)
    return np.sqrt(day_ahead), np.sqrt(hour_ahead), 100 * inside


def show(label, *runs):
    columns = ("{:6.3f} {:6.3f} {:5.1f}%".format(*figures(cells)) for cells in runs)
    print(f"{label:22}", "   ".join(columns), flush=True)


def main():
    print("A day ahead, an hour ahead, inside: with the calendar, and then without")
    pems, days = load("pems_i5"), ("2018-11-08", "2018-11-12", "2018-11-22", "2018-11-29")
    known, unknown = on_days(pems, days, "US"), on_days(pems, days, None)
    for day in days:
        show(f"pems_i5 {day}", known[day], unknown[day])
    holidays = {midnight(day) // 24 for day in ("2018-11-11", "2018-11-12", "2018-11-22")}
    ordinary = {t: step for t, step in pems.history.items() if t // 24 not in holidays}
    deleted = on_days(replace(pems, history=ordinary), days[::3], None)[days[-1]]
    show("  holidays deleted", deleted)

    berlin = load("berlin_23_months")
    runs = [np.hstack([*on_days(berlin, BERLIN, region).values()]) for region in ("DE-BE", None)]
    show("berlin, six of 2023", *runs)
    (rmse, _, inside), (before, *_) = map(figures, runs)
    marks = [
        figures(known["2018-11-22"])[0] <= 8.7,
        rmse <= 0.95 * before and inside >= 83,
        figures(known[days[-1]])[0] <= 1.001 * figures(deleted)[0],
        np.array_equal(known[days[0]], unknown[days[0]]),
    ]
    return int(not all(marks))


if __name__ == "__main__":
    sys.exit(main())
