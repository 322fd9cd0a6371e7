import numpy as np
import pytest

from notmf.factorization.autoregression import (
    damped,
    extrapolate,
    fit_coefficients,
    residual,
    residual_adjoint,
    taps,
)
from notmf.factorization.hyperparameters import Hyperparameters


@pytest.fixture
def hyper(problem):
    return Hyperparameters(**problem.settings)


def test_the_adjoint_is_the_transpose_of_the_residual(problem, hyper):
    e = residual(problem.X.T, problem.A, hyper)
    probe = np.random.default_rng(0).standard_normal(e.shape)
    pulled_back = residual_adjoint(probe, problem.A, hyper)
    assert np.vdot(problem.X.T, pulled_back) == pytest.approx(np.vdot(e, probe), rel=1e-10)


def test_the_taps_spell_out_the_residual(problem, hyper):
    x = problem.X.T
    newest = sum(tap @ x[-1 - lag] for lag, tap in taps(problem.A, hyper).items())
    np.testing.assert_allclose(newest, residual(x, problem.A, hyper)[-1])


@pytest.mark.parametrize("shape", ["full rank", "repeated factor", "too few steps"])
def test_coefficients_are_the_pseudo_inverse_solution(problem, hyper, shape):
    X = {
        "full rank": problem.X,
        "repeated factor": np.vstack([problem.X[:-1], problem.X[:1]]),
        "too few steps": problem.X[:, : hyper.reach + 2],
    }[shape]
    np.testing.assert_allclose(fit_coefficients(X.T, hyper), problem.oracle.solve_a(X), atol=1e-9)


def test_a_factor_that_is_only_rounding_noise_gets_no_huge_coefficient(problem, hyper):
    x = problem.X.T.copy()
    x[:, -1] = 1e-11 * np.random.default_rng(0).standard_normal(len(x))
    assert np.abs(fit_coefficients(x, hyper)).max() < 100


@pytest.mark.parametrize("steps", [1, 7, 17])
def test_extrapolation_matches_the_dense_one_past_a_season(problem, hyper, steps):
    expected = problem.oracle.extend(problem.X, problem.A, steps)[:, -steps:]
    found = extrapolate(problem.X.T, problem.A, hyper, steps).T
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_damping_scales_every_root_alike_and_spares_a_stable_var():
    roots_2_and_half = np.array([[2.5, -1.0]])
    np.testing.assert_allclose(np.roots([1, *-damped(roots_2_and_half, 1)[0]]), [1, 0.25])
    np.testing.assert_array_equal(damped(roots_2_and_half, 3), roots_2_and_half)
