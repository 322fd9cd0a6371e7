"""The VAR on differenced factors. The paper's Psi operators appear here as slices."""

from functools import lru_cache

import numpy as np
from scipy import linalg

from notmf.arrays import Floats
from notmf.factorization.hyperparameters import Hyperparameters

# Normal equations square the condition number, so they are used only while that costs few digits.
_LEAST_RCOND = 1e-7
_SOLVER_NOISE = 1e-6  # of x: a VAR fitted to differences this small would amplify rounding


def residual(x: Floats, a: Floats, hyper: Hyperparameters) -> Floats:
    """e_t = z_t - sum_k A_k z_{t-k}, where z is x differenced. Shape (T - reach, R)."""
    z = _differenced(x, hyper)
    e = z[hyper.order :].copy()
    for k, transposed in enumerate(a.T.reshape(hyper.order, len(a), -1).copy(), start=1):
        e -= z[hyper.order - k : -k] @ transposed
    return e


def residual_adjoint(e: Floats, a: Floats, hyper: Hyperparameters) -> Floats:
    """The transpose of `residual`, as a linear map of x. Shape (T, R)."""
    order = hyper.order
    z = np.zeros((len(e) + order, e.shape[1]))
    z[order:] = e
    for k, a_k in enumerate(a.reshape(len(a), order, -1).swapaxes(0, 1).copy(), start=1):
        z[order - k : -k] -= e @ a_k
    for lag in hyper.differences:
        x = np.zeros((len(z) + lag, z.shape[1]))
        x[lag:] = z
        x[:-lag] -= z
        z = x
    return z


def taps(a: Floats, hyper: Hyperparameters) -> dict[int, Floats]:
    """The matrices C_j for which e_t = sum_j C_j x_{t-j}."""
    weights: dict[int, Floats] = dict(enumerate([np.eye(len(a)), *np.hsplit(-a, hyper.order)]))
    for lag in hyper.differences:
        for j, tap in list(weights.items()):
            weights[j + lag] = weights.get(j + lag, 0.0) - tap
    return weights


def fit_coefficients(x: Floats, hyper: Hyperparameters) -> Floats:
    """A = X Psi_0' ((I kron X) Psi')^+, the least-squares VAR."""
    z = _differenced(x, hyper)
    past, present = _lagged(z, hyper.order), z[hyper.order :]
    if np.abs(z[:-1]).max() < _SOLVER_NOISE * np.abs(x).max():
        return np.zeros((x.shape[1], past.shape[1]))
    normal = past.T @ past
    normal += hyper.ridge * normal.diagonal().mean() * np.eye(len(normal))
    cholesky, failed = linalg.lapack.dpotrf(normal)
    if failed or linalg.lapack.dpocon(cholesky, np.abs(normal).sum(0).max())[0] < _LEAST_RCOND:
        return np.linalg.lstsq(past, present, rcond=_SOLVER_NOISE)[0].T
    return linalg.cho_solve((cholesky, False), past.T @ present, check_finite=False).T


def damped(a: Floats, max_radius: float) -> Floats:
    """`a`, with every root of the VAR scaled down alike until none is above `max_radius`."""
    rank, width = a.shape
    radius = _spectral_radius(a.astype(float, copy=False).tobytes(), rank)
    if radius <= max_radius:
        return a
    scales: Floats = (max_radius / radius) ** np.arange(1, width // rank + 1)
    return a * scales.repeat(rank)


def extrapolate(x: Floats, a: Floats, hyper: Hyperparameters, steps: int) -> Floats:
    """The `steps` rows that follow x when every innovation is zero."""
    order, recent = hyper.order, x[-hyper.reach :]
    z = np.vstack([_differenced(recent, hyper), np.empty((steps, x.shape[1]))])
    for t in range(order, order + steps):
        z[t] = a @ z[t - order : t][::-1].ravel()
    future = z[order:]
    for undone in reversed(range(len(hyper.differences))):
        lag = hyper.differences[undone]
        level = np.vstack([_differenced(recent, hyper, undone)[-lag:], future])
        for t in range(lag, len(level), lag):
            level[t : t + lag] += level[t - lag : t][: len(level) - t]
        future = level[lag:]
    return future


@lru_cache(64)
def _spectral_radius(coefficients: bytes, rank: int) -> float:
    """Cached, since at short steps one A serves many."""
    a = np.frombuffer(coefficients).reshape(rank, -1)
    companion = np.vstack([a, np.eye(a.shape[1] - rank, a.shape[1])])
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _differenced(x: Floats, hyper: Hyperparameters, times: int | None = None) -> Floats:
    for lag in hyper.differences[:times]:
        x = x[lag:] - x[:-lag]
    return x


def _lagged(z: Floats, order: int) -> Floats:
    """Row t holds z_{t-1}, ..., z_{t-order} side by side."""
    return np.hstack([z[order - k : -k] for k in range(1, order + 1)])
