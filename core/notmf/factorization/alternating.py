"""Algorithm 2: minimize over W, X and A in turn, until the objective settles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from notmf.arrays import Bools, Floats
from notmf.blocks import Blocks
from notmf.errors import DivergenceError
from notmf.factorization.autoregression import fit_coefficients, residual
from notmf.factorization.hyperparameters import Hyperparameters
from notmf.factorization.spatial import Readings, dense, means, sufficient_stats, sweep
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.factorization.temporal import solve_temporal
from notmf.threads import one_blas_thread

MAX_SWEEPS = 50
TOLERANCE = 1e-4

_CG_ITERATIONS = 10
_SAMPLED_CELLS = 8_000_000

OnSweep = Callable[[int, float], object]
"""Called with the number of sweeps done and the objective."""


@dataclass(frozen=True)
class Solution:
    w: Floats
    x: Floats
    a: Floats
    stats: SufficientStats


@one_blas_thread()
def alternate(
    blocks: Blocks[Readings],
    steps: int,
    hyper: Hyperparameters,
    *,
    seed: int = 0,
    max_sweeps: int = MAX_SWEEPS,
    tolerance: float = TOLERANCE,
    on_sweep: OnSweep | None = None,
) -> Solution:
    """Sweep until the objective falls by less than `tolerance` of itself."""
    x, y_squared = _start(blocks, steps, hyper.rank, np.random.default_rng(seed))
    a, previous = fit_coefficients(x, hyper), np.inf
    for done in range(1, max_sweeps + 1):
        rows, stats = [], SufficientStats.none(*x.shape)
        for some, share in blocks.map(partial(sweep, x=x, rho=hyper.rho)):
            rows.append(some)
            stats += share
        w = np.vstack(rows)
        x = solve_temporal(x, a, (stats,), hyper, iterations=_CG_ITERATIONS, preconditioned=True)
        a = fit_coefficients(x, hyper)
        objective = _objective(w, x, a, stats, hyper, y_squared)
        if on_sweep:
            on_sweep(done, objective)
        if previous - objective <= tolerance * objective:
            break
        previous = objective
    # The statistics are made again in double precision, since updates amplify rounding.
    return Solution(w, x, a, sum(blocks.map(sufficient_stats, w), SufficientStats.none(*x.shape)))


def _objective(
    w: Floats,
    x: Floats,
    a: Floats,
    stats: SufficientStats,
    hyper: Hyperparameters,
    y_squared: float,
) -> float:
    """The paper's f. Its first term expands to sum y^2 - 2 b'x + x'Sx, which needs no readings."""
    misfit = y_squared - 2 * np.vdot(stats.moment, x) + np.einsum("ti,tij,tj", x, stats.gram, x)
    dynamics = np.square(residual(x, a, hyper)).sum()
    size = np.vdot(w, w) + np.vdot(x, x)
    return float(misfit + hyper.gamma * dynamics + hyper.rho * size) / 2


def _start(
    blocks: Blocks[Readings], steps: int, rank: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The leading singular vectors of a sample of segments, and the sum of all squared readings."""
    share = min(1.0, _SAMPLED_CELLS / (steps * blocks.segments))
    # Drawn over all segments at once, so that the sample does not depend on the blocks.
    chosen = rng.permutation(blocks.segments) < share * blocks.segments
    samples, squares = zip(*blocks.map(_sample_and_squares, chosen), strict=True)
    if not np.isfinite(sum(squares)):
        raise DivergenceError("the readings are too large to square: rescale them")
    sample = np.hstack(samples)

    # Subspace iteration finds the few leading vectors at a fraction of a full SVD's cost.
    basis = rng.standard_normal((steps, rank + 10))
    for _ in range(4):
        basis = np.linalg.qr(sample @ (sample.T @ basis)).Q
    u, sigma, _ = np.linalg.svd(basis.T @ sample, full_matrices=False)

    # Giving X the root of each singular value leaves W the same size, as the ridge prefers.
    leading = (basis @ u * np.sqrt(sigma / np.sqrt(share)))[:, :rank]
    return np.pad(leading, ((0, 0), (0, rank - leading.shape[1]))), sum(squares)


def _sample_and_squares(y: Readings, wanted: Bools) -> tuple[Floats, float]:
    """A segment's gaps in the sample are filled by its mean."""
    sample = y[:, np.flatnonzero(wanted)]
    with np.errstate(over="ignore"):
        return dense(sample, means(sample)), float(np.square(y.data, dtype=np.float64).sum())
