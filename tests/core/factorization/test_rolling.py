import json

import numpy as np
import pytest

from notmf import NoTMF
from reference.dense_notmf import Data


def adopting(settings, speeds, W, X, A):
    return NoTMF(**settings).adopt(speeds, spatial_factors=W, temporal_factors=X, coefficients=A)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_updates_match_the_authors_values(shared_data):
    golden = json.loads((shared_data / "algorithm3_golden.json").read_text())
    settings = {key: golden[key] for key in ("rank", "order", "season", "gamma", "rho")}
    speeds, seen = np.array(golden["Y"], dtype=float), golden["trained_steps"]
    model = adopting(settings, speeds[:, :seen], golden["W"], golden["X"], golden["A"])
    assert_close(model.forecast(2), golden["forecast"])
    for step in golden["updates"]:
        model.update(speeds[:, seen : step["steps"]])
        seen = step["steps"]
        assert_close(model.temporal_factors, step["X"])
        assert_close(model.coefficients, step["A"])
        assert_close(model.forecast(2), step["forecast"])
    assert seen == speeds.shape[1]
    np.testing.assert_array_equal(model.spatial_factors, golden["W"])


@pytest.mark.parametrize("window", [None, 30])
def test_updates_match_the_dense_ones(problem, window):
    oracle, speeds, seen = problem.oracle, problem.speeds, 35
    W, X, A = problem.W, problem.X[:, :seen], problem.A
    model = adopting(problem.settings | {"window": window}, speeds[:, :seen], W, X, A)
    for stop in (36, 37, 45):
        kept = window or stop
        X = oracle.extend(X, A, stop - seen)[:, -kept:]
        W, X, A = oracle.update(Data.from_nans(speeds[:, stop - kept : stop]), W, X, A)
        model.update(speeds[:, seen:stop])
        seen = stop
        assert_close(model.temporal_factors, X)
        assert_close(model.coefficients, A)
        assert_close(model.forecast(9), oracle.forecast(W, X, A, horizon=9))
