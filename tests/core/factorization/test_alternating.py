import numpy as np
import pytest

from notmf import NoTMF


def objective(problem, model):
    factors = model.spatial_factors, model.temporal_factors, model.coefficients
    return problem.oracle.objective(problem.data, *factors)


def reported_objectives(problem, **options):
    reports = {}
    NoTMF(**problem.settings).fit(problem.speeds, on_sweep=reports.__setitem__, **options)
    assert list(reports) == list(range(1, len(reports) + 1))
    return np.array(list(reports.values()))


def test_the_objective_never_rises_and_is_reported_truly(problem):
    fits = (
        NoTMF(**problem.settings).fit(problem.speeds, max_sweeps=sweeps, tolerance=0)
        for sweeps in range(1, 11)
    )
    objectives = [objective(problem, model) for model in fits]
    assert (np.diff(objectives) < 0).all()
    np.testing.assert_allclose(reported_objectives(problem, max_sweeps=10, tolerance=0), objectives)


def test_the_fit_stops_at_the_first_small_gain(problem):
    objectives = reported_objectives(problem, tolerance=0.01)
    gains = -np.diff(objectives) / objectives[1:]
    assert (gains[:-1] > 0.01).all()
    assert 0 <= gains[-1] <= 0.01


def test_the_fit_is_about_as_deep_as_the_dense_one(problem):
    dense = problem.oracle.objective(problem.data, *problem.oracle.fit(problem.data))
    assert objective(problem, NoTMF(**problem.settings).fit(problem.speeds)) < 1.05 * dense


def test_data_simulated_from_the_model_is_recovered():
    rng = np.random.default_rng(0)
    season, steps, noise = 12, 600, 0.3
    turn = np.array([[0.7, -0.4], [0.4, 0.7]])
    X, difference = 5 * rng.standard_normal((2, steps + 1)), np.zeros(2)
    for t in range(season, steps + 1):
        innovation = 0.5 * rng.standard_normal(2) if t < steps else 0
        difference = turn @ difference + innovation
        X[:, t] = X[:, t - season] + difference
    truth = rng.standard_normal((80, 2)) @ X
    speeds = truth[:, :steps] + noise * rng.standard_normal((80, steps))
    hidden = rng.random(speeds.shape) < 0.6

    model = NoTMF(rank=2, order=1, season=season, gamma=0.3, rho=0.01)
    model.fit(np.where(hidden, np.nan, speeds))

    assert np.std((model.estimate() - truth[:, :steps])[hidden]) < noise / 2
    # A forecast adds up the errors of three estimated steps, yet should beat one reading.
    assert np.std(model.forecast(1)[:, 0] - truth[:, steps]) < noise
    # X is known only up to a change of basis, which leaves A's eigenvalues alone.
    roots = np.sort_complex(np.linalg.eigvals(model.coefficients))
    assert roots == pytest.approx([0.7 - 0.4j, 0.7 + 0.4j], abs=0.06)
