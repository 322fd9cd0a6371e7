import numpy as np
import pytest

from notmf import NoTMF
from notmf.blocks import Blocks
from notmf.executor import on_threads
from notmf.factorization import alternating, spatial
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.readings import columns
from reference.dense_notmf import Data


def blocks_of(speeds):
    segments, history = columns(speeds)
    with on_threads() as executor:
        blocks = Blocks.of(dict(enumerate(history)), segments, executor)
        return list(spatial.as_matrices(blocks, np.arange(len(history))).map(lambda y: y))


@pytest.mark.parametrize("dense_from", [0, 1], ids=["dense", "sparse"])
def test_a_sweep_gives_the_least_squares_w_and_its_stats(problem, monkeypatch, dense_from):
    monkeypatch.setattr(spatial, "_DENSE_FROM", dense_from)
    (block,) = blocks_of(problem.speeds)
    w, stats = spatial.sweep(block, problem.X.T, problem.oracle.rho)
    step_by_step = SufficientStats.of(w, columns(problem.speeds)[1])
    np.testing.assert_allclose(w.T, problem.oracle.solve_w(problem.data, problem.X), atol=1e-10)
    np.testing.assert_allclose(stats.gram, step_by_step.gram, atol=1e-9)
    np.testing.assert_allclose(stats.moment, step_by_step.moment, atol=1e-9)


@pytest.mark.parametrize(("width", "at_once"), [(1, 1), (4, 4), (8, 3)])
@pytest.mark.parametrize("sampled_cells", [300, 10_000], ids=["sampled start", "full start"])
def test_blocks_do_not_change_the_fit(problem, monkeypatch, width, at_once, sampled_cells):
    monkeypatch.setattr(alternating, "_SAMPLED_CELLS", sampled_cells)
    whole = NoTMF(**problem.settings).fit(problem.speeds, max_sweeps=4)
    monkeypatch.setattr(spatial, "_CELLS_AT_ONCE", at_once * problem.speeds.shape[1])
    monkeypatch.setattr("notmf.model._WIDEST_BLOCK", width)
    in_blocks = NoTMF(**problem.settings).fit(problem.speeds, max_sweeps=4)
    np.testing.assert_allclose(in_blocks.estimate(), whole.estimate(), atol=1e-7)
    np.testing.assert_allclose(in_blocks.forecast(3), whole.forecast(3), atol=1e-7)


def test_single_precision_moves_the_estimates_by_under_a_hundredth(problem, monkeypatch):
    double = NoTMF(**problem.settings).fit(problem.speeds, max_sweeps=4)
    monkeypatch.setattr(spatial, "_SINGLE_PRECISION_FROM", 0)
    single = NoTMF(**problem.settings).fit(problem.speeds, max_sweeps=4)
    assert 0 < np.abs(single.estimate() - double.estimate()).max() < 0.01


def test_an_update_after_a_single_precision_fit_is_exact(problem, monkeypatch):
    monkeypatch.setattr(spatial, "_SINGLE_PRECISION_FROM", 0)
    speeds = problem.speeds.astype(np.float32)
    model = NoTMF(**problem.settings).fit(speeds[:, :-1], max_sweeps=4)
    start = model.spatial_factors, model.temporal_factors, model.coefficients
    expected = problem.oracle.update(Data.from_nans(speeds), *start).X
    np.testing.assert_allclose(model.update(speeds[:, -1]).temporal_factors, expected, 0, 1e-9)
