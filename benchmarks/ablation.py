"""The default model on four real test weeks: what each part adds, and how good its intervals are.

Exits with 1 unless it is at or below LightGBM in every cell and 1% below on average, and its 90%
intervals hold 87 to 93% of the readings with a better score than intervals of constant width.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.real_data import TEST_STARTS, load, parts, roll
from notmf.arrays import Picker
from notmf.streaming.models.factors import Loadings

# RMSE at δ=1 and δ=6 of one untuned LightGBM model on 18 features, measured outside this project.
LIGHTGBM = {
    "aarhus": (7.12, 7.25),
    "aarhus_thinned": (7.34, 7.42),
    "berlin": (4.69, 5.68),
    "telraam": (4.67, 4.91),
}
LEADS = np.arange(1, 7)


def forecasts(network, steps):
    """The forecast, its bounds and its parts by name, each as origins x leads x segments."""
    segments, issued = np.arange(network.segments), []
    for stream in roll(network, steps):
        forecast, factors = stream.forecast(LEADS, segments, level=90), stream.predictor.factors
        loadings = Loadings(factors.dictionary, Picker(segments))
        notmf = loadings.center + loadings.effect(factors.forecast(stream.origin + LEADS).future)
        layers = (layer.T for layer in (forecast.speeds, *forecast.bounds))
        issued.append(dict(zip(("all", "lower", "upper"), layers, strict=True)))
        issued[-1]["NoTMF alone"] = np.where(loadings.determined, notmf, forecast.speeds.T)
        issued[-1] |= parts(stream, LEADS) if stream.predictor.short_range else {}
    streams = roll(network, steps, replace(network.config, rho=1e9))  # W is then zero
    without = np.array([stream.forecast(LEADS, segments).speeds.T for stream in streams])
    return {name: np.array([each[name] for each in issued]) for name in issued[0]} | {
        "without NoTMF": without
    }


def by_delta(issued):
    """Hours x segments, forecast one hour at a time and six at a time."""
    return np.array([issued[:, 0], issued[::6].reshape(168, -1)])


def rmse(issued, truth):
    return np.sqrt(np.nanmean(np.square(by_delta(issued) - truth), axis=(1, 2)))


def interval_score(lower, upper, truth):
    """Width, plus 2 / alpha times any miss (Gneiting and Raftery). Lower is better."""
    return np.mean(upper - lower + 20 * ((lower - truth).clip(0) + (truth - upper).clip(0)))


def judge_intervals(speeds, lower, upper, truth):
    """Coverage, score, and the score of the best constant offsets that cover as much."""
    seen = ~np.isnan(truth)
    speeds, lower, upper, truth = speeds[seen], lower[seen], upper[seen], truth[seen]
    coverage, errors = np.mean((lower <= truth) & (truth <= upper)), truth - speeds
    tails = np.linspace(0, 1 - coverage, 41)
    rivals = (
        interval_score(*np.quantile(errors, [t, min(t + coverage, 1)]), errors) for t in tails
    )
    return 100 * coverage, interval_score(lower, upper, truth), min(rivals)


def main():
    ratios, honest = [], True
    for name, rival in LIGHTGBM.items():
        network = load(name)
        steps = range(start := network.grid.step_of(TEST_STARTS[name]), start + 168)
        truth, issued = network.speeds(steps), forecasts(network, steps)
        interval = issued["all"], issued.pop("lower"), issued.pop("upper")
        print(name)
        for label, speeds in issued.items():
            print("  {:32}{:.3f} / {:.3f}".format(label, *rmse(speeds, truth)))
        ratios += list(rmse(issued["all"], truth) / rival)
        for delta, layers in zip((1, 6), zip(*map(by_delta, interval), strict=True), strict=True):
            coverage, score, constant = judge_intervals(*layers, truth)
            print(
                f"  δ={delta}: {coverage:.1f}% inside, score {score:.1f}, constant {constant:.1f}"
            )
            honest &= 87 <= coverage <= 93 and score < constant
    gains = 100 * (1 - np.array(ratios))
    print(f"Below LightGBM by {gains.mean():.1f}% on average, {gains.min():.1f}% at least.")
    return 0 if honest and gains.min() >= 0 and gains.mean() >= 1 else 1


if __name__ == "__main__":
    sys.exit(main())
