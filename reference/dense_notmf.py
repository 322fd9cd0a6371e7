"""The paper's equations on N x T arrays: the tests' oracle and the benchmarks' baseline.

It keeps the paper's letters and shares no code with the library. Y is N x T, W is R x N,
X is R x T, and A is R x dR with lag 1 first.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Matrix = NDArray[np.float64]


class Data(NamedTuple):
    """P_Omega(Y), and Omega as a mask."""

    Y: Matrix
    omega: NDArray[np.bool_]

    @classmethod
    def from_nans(cls, speeds: NDArray[np.floating]) -> Self:
        omega = ~np.isnan(speeds)
        return cls(np.where(omega, speeds, 0).astype(np.float64, copy=False), omega)


class Factors(NamedTuple):
    W: Matrix
    X: Matrix
    A: Matrix


@dataclass(frozen=True, kw_only=True)
class DenseNoTMF:
    rank: int = 10
    order: int = 6
    season: int = 168
    first_difference: bool = False
    gamma: float = 1.0
    rho: float = 5.0

    def psi(self, T: int) -> list[sparse.csr_array]:
        """Psi_0 ... Psi_d: difference the T steps, then select those k steps back."""
        D = sparse.eye_array(T, format="csr")
        for m in (self.season, int(self.first_difference)):
            if m:
                D = D[m:] - D[:-m]
        return [D[self.order - k : D.shape[0] - k] for k in range(self.order + 1)]

    def objective(self, data: Data, W: Matrix, X: Matrix, A: Matrix) -> float:
        misfit = data.Y - data.omega * (W.T @ X)
        innovations = sum(A_k @ X @ Psi_k.T for A_k, Psi_k in self._terms(A, X.shape[1]))
        size = np.sum(W**2) + np.sum(X**2)
        return float(np.sum(misfit**2) + self.gamma * np.sum(innovations**2) + self.rho * size) / 2

    def solve_w(self, data: Data, X: Matrix) -> Matrix:
        """w_n = (sum of x_t x_t' + rho I)^-1 (sum of x_t y_nt), over the steps where n is seen."""
        R = self.rank
        outer = np.einsum("it,jt->tij", X, X).reshape(-1, R * R)
        gram = (data.omega @ outer).reshape(-1, R, R) + self.rho * np.eye(R)
        return np.linalg.solve(gram, (data.Y @ X.T)[:, :, None])[:, :, 0].T

    def solve_x(self, data: Data, W: Matrix, A: Matrix) -> Matrix:
        """The closed form for vec(X). It takes O(R^3 T^3), so it is for small problems."""
        R, T = self.rank, data.Y.shape[1]
        S = sparse.block_diag([W[:, seen] @ W[:, seen].T for seen in data.omega.T]).toarray()
        K = sum(np.kron(Psi_k.toarray(), A_k) for A_k, Psi_k in self._terms(A, T))
        system = S + self.gamma * K.T @ K + self.rho * np.eye(R * T)
        return np.linalg.solve(system, (W @ data.Y).ravel("F")).reshape((R, T), order="F")

    def solve_a(self, X: Matrix) -> Matrix:
        """A = X Psi_0' ((I kron X) Psi')^+."""
        present, *lagged = (X @ Psi_k.T for Psi_k in self.psi(X.shape[1]))
        return present @ np.linalg.pinv(np.vstack(lagged))

    def conjugate_gradient(
        self, data: Data, W: Matrix, X: Matrix, A: Matrix, *, iterations: int = 5
    ) -> Matrix:
        """Algorithm 1."""
        terms = self._terms(A, X.shape[1])
        fitted = np.empty_like(data.Y)  # reused, so that no iteration allocates N x T

        def theta(X: Matrix) -> Matrix:
            np.matmul(W.T, X, out=fitted)
            np.multiply(fitted, data.omega, out=fitted)
            innovations = sum(A_h @ X @ Psi_h.T for A_h, Psi_h in terms)
            temporal = sum(A_k.T @ innovations @ Psi_k for A_k, Psi_k in terms)
            return W @ fitted + self.gamma * temporal + self.rho * X

        r = W @ data.Y - theta(X)
        d = r
        for _ in range(iterations):
            r_squared = np.vdot(r, r)
            if r_squared == 0:
                break
            theta_d = theta(d)
            alpha = r_squared / np.vdot(d, theta_d)
            X = X + alpha * d
            r = r - alpha * theta_d
            d = r + np.vdot(r, r) / r_squared * d
        return X

    def fit(
        self, data: Data, *, sweeps: int = 50, tolerance: float = 1e-6, seed: int = 0
    ) -> Factors:
        """Algorithm 2, from a small random X."""
        X = 0.01 * np.random.default_rng(seed).standard_normal((self.rank, data.Y.shape[1]))
        A = np.zeros((self.rank, self.order * self.rank))
        before = np.inf
        for _ in range(sweeps):
            W = self.solve_w(data, X)
            X = self.conjugate_gradient(data, W, X, A)
            A = self.solve_a(X)
            after = self.objective(data, W, X, A)
            if before - after <= tolerance * after:
                break
            before = after
        return Factors(W, X, A)

    def update(self, data: Data, W: Matrix, X: Matrix, A: Matrix) -> Factors:
        """One round of Algorithm 3. `data` holds the old steps and then the new ones."""
        start = self.extend(X, A, data.Y.shape[1] - X.shape[1])
        X = self.conjugate_gradient(data, W, start, A)
        return Factors(W, X, self.solve_a(X))

    def extend(self, X: Matrix, A: Matrix, steps: int) -> Matrix:
        """Append columns to X, each chosen so that the VAR's newest innovation is zero."""
        for _ in range(steps):
            X = np.column_stack([X, np.zeros(self.rank)])
            # The new column enters that innovation only through A_0 = -I.
            X[:, -1] = sum(A_k @ X @ Psi_k.T for A_k, Psi_k in self._terms(A, X.shape[1]))[:, -1]
        return X

    def forecast(self, W: Matrix, X: Matrix, A: Matrix, *, horizon: int) -> Matrix:
        return W.T @ self.extend(X, A, horizon)[:, X.shape[1] :]

    def _terms(self, A: Matrix, T: int) -> list[tuple[Matrix, sparse.csr_array]]:
        """(A_k, Psi_k) for k from 0 to d, where A_0 = -I."""
        return list(zip([-np.eye(self.rank), *np.hsplit(A, self.order)], self.psi(T), strict=True))
