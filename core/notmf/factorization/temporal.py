"""Algorithm 1: conjugate gradient for X. An iteration is O(T R^2 d), whatever N is."""

from collections.abc import Callable

import numpy as np

from notmf.arrays import Floats
from notmf.errors import DivergenceError
from notmf.factorization.autoregression import residual, residual_adjoint, taps
from notmf.factorization.evidence import Evidence
from notmf.factorization.hyperparameters import Hyperparameters

LinearMap = Callable[[Floats], Floats]


def solve_temporal(
    x: Floats,
    a: Floats,
    evidence: Evidence,
    hyper: Hyperparameters,
    *,
    newest: Evidence | None = None,
    iterations: int,
    preconditioned: bool = False,
) -> Floats:
    """Move x toward solving (S + gamma C'C + rho I) x = b, where C x is the VAR residual.

    `newest` continues `evidence`. Given apart, it spares an update a copy of every S_t.
    """
    newest, split = newest or evidence[:0], len(evidence.gram)

    def system(v: Floats) -> Floats:
        image = residual_adjoint(hyper.gamma * residual(v, a, hyper), a, hyper)
        image += hyper.rho * v
        image[:split] += _each_step(evidence.gram, v[:split])
        image[split:] += _each_step(newest.gram, v[split:])
        return image

    b = np.vstack([evidence.moment, newest.moment])
    precondition = (
        _block_jacobi(a, Evidence.joined(evidence, newest), hyper)
        if preconditioned
        else lambda r: r
    )
    with np.errstate(over="ignore", invalid="ignore"):
        x = _conjugate_gradient(system, b, x, iterations, precondition)
    if not np.isfinite(x).all():
        raise DivergenceError("the temporal factors overflowed: look for absurdly large readings")
    return x


def _conjugate_gradient(
    system: LinearMap, b: Floats, x: Floats, iterations: int, precondition: LinearMap
) -> Floats:
    r = b - system(x)
    direction = precondition(r)
    energy = np.vdot(r, direction)
    vanished = 1e-30 * energy
    for _ in range(iterations):
        if energy <= vanished < np.inf:
            break
        image = system(direction)
        alpha = energy / np.vdot(direction, image)
        x = x + alpha * direction
        r = r - alpha * image
        z = precondition(r)
        energy, previous = np.vdot(r, z), energy
        direction = z + energy / previous * direction
    return x


def _block_jacobi(a: Floats, evidence: Evidence, hyper: Hyperparameters) -> LinearMap:
    """The inverse of the system's R x R diagonal blocks."""
    blocks = evidence.gram + hyper.rho * np.eye(len(a))
    for j, tap in taps(a, hyper).items():
        blocks[hyper.reach - j : len(blocks) - j] += hyper.gamma * tap.T @ tap
    inverses = np.linalg.inv(blocks)
    return lambda r: _each_step(inverses, r)


def _each_step(matrices: Floats, vectors: Floats) -> Floats:
    product: Floats = np.vecmat(vectors, matrices)  # they are symmetric, and this side is quicker
    return product
