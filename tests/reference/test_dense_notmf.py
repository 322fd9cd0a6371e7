import json

import numpy as np
import pytest

from reference.dense_notmf import Data, DenseNoTMF

DIFFERENCING = [(0, False), (1, False), (5, False), (5, True)]


def small_problem(season, first_difference):
    rng = np.random.default_rng(0)
    speeds = np.where(rng.random((9, 30)) < 0.4, np.nan, rng.uniform(10, 60, (9, 30)))
    oracle = DenseNoTMF(rank=2, order=2, season=season, first_difference=first_difference, gamma=3)
    return oracle, Data.from_nans(speeds)


def test_rolling_updates_match_the_authors_values(shared_data):
    golden = json.loads((shared_data / "algorithm3_golden.json").read_text())
    oracle = DenseNoTMF(**{key: golden[key] for key in ("rank", "order", "season", "gamma", "rho")})
    speeds = np.array(golden["Y"], dtype=float)
    factors = [np.array(golden[key]) for key in "WXA"]
    close = {"rtol": 0, "atol": 1e-8}
    np.testing.assert_allclose(oracle.forecast(*factors, horizon=2), golden["forecast"], **close)
    for step in golden["updates"]:
        factors = oracle.update(Data.from_nans(speeds[:, : step["steps"]]), *factors)
        np.testing.assert_allclose(factors.X, step["X"], **close)
        np.testing.assert_allclose(factors.A, step["A"], **close)
        np.testing.assert_allclose(oracle.forecast(*factors, horizon=2), step["forecast"], **close)


@pytest.mark.parametrize(("season", "first_difference"), DIFFERENCING)
def test_each_closed_form_is_a_stationary_point_of_the_objective(season, first_difference):
    oracle, data = small_problem(season, first_difference)
    W, X, A = start = oracle.fit(data, sweeps=2)
    solved = {"W": oracle.solve_w(data, X), "X": oracle.solve_x(data, W, A), "A": oracle.solve_a(X)}
    for name, best in solved.items():
        nudge = 0.01 * np.random.default_rng(1).standard_normal(best.shape)
        left, middle, right = (
            oracle.objective(data, *start._replace(**{name: best + side * nudge}))
            for side in (-1, 0, 1)
        )
        assert left > middle
        assert left == pytest.approx(right, rel=1e-11)


def test_seasonal_plus_first_differencing_continues_a_season_on_a_parabola():
    steps = np.arange(30)
    series = (0.1 * steps**2 + np.array([3, 1, 4, 1, 5])[steps % 5])[None]
    oracle = DenseNoTMF(rank=1, order=1, season=5, first_difference=True)
    past = series[:, :20]
    np.testing.assert_allclose(oracle.extend(past, oracle.solve_a(past), 10), series)
