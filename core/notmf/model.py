"""The paper's model as one object: fit, update, forecast."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from notmf import archive
from notmf.arrays import Floats
from notmf.blocks import Blocks
from notmf.errors import InputError, NotFittedError
from notmf.executor import on_threads
from notmf.factorization.alternating import MAX_SWEEPS, TOLERANCE, OnSweep, Solution, alternate
from notmf.factorization.hyperparameters import Hyperparameters, require_count, require_nonnegative
from notmf.factorization.rolling import Rolling
from notmf.factorization.spatial import as_matrices
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.readings import Matrix, Step, columns
from notmf.threads import one_blas_thread

_WIDEST_BLOCK = 5000


class NoTMF:
    """Nonstationary temporal matrix factorization, with the paper's settings as defaults.

    Speeds are a segments x steps matrix: an array with NaN for missing, or a SciPy sparse one.
    Results are in the unit of the speeds. `gamma` and `rho` suit values the size of mph or km/h.

    >>> hours = np.arange(100)
    >>> speeds = np.outer([50, 30], 1 + 0.2 * np.sin(hours * np.pi / 12))
    >>> speeds[0, ::5] = np.nan
    >>> model = NoTMF(rank=1, order=1, season=24, rho=0.01).fit(speeds[:, :96])
    >>> model.update(speeds[:, 96:]).forecast(3).round()
    array([[59., 60., 60.],
           [35., 36., 36.]])

    Args:
        rank: R, the number of factors.
        order: d, the number of lags in the autoregression.
        season: m, the lag at which the temporal factors are differenced. 0 means not at all.
        first_difference: Difference once more, at lag 1.
        gamma: The weight of the autoregression in the objective.
        rho: The ridge on both factor matrices.
        cg_iterations: Conjugate-gradient iterations in each update.
        window: How many steps an update keeps. By default, all.
        seed: Settles the fit's starting point.
    """

    def __init__(
        self,
        *,
        rank: int = 10,
        order: int = 6,
        season: int = 168,
        first_difference: bool = False,
        gamma: float = 1.0,
        rho: float = 5.0,
        cg_iterations: int = 5,
        window: int | None = None,
        seed: int = 0,
    ) -> None:
        require_count("seed", seed, 0)
        self._hyper = Hyperparameters(
            rank, order, season, first_difference, gamma, rho, cg_iterations, window
        )
        self._seed = seed
        self._rolling: Rolling | None = None

    def fit(
        self,
        speeds: Matrix,
        *,
        max_sweeps: int = MAX_SWEEPS,
        tolerance: float = TOLERANCE,
        on_sweep: OnSweep | None = None,
    ) -> Self:
        """Algorithm 2: minimize over W, X and A in turn.

        Args:
            speeds: Segments x steps, with more steps than `order` and `season` together.
            max_sweeps: The most sweeps over all three.
            tolerance: Stop once a sweep lowers the objective by less than this share of it.
            on_sweep: Called after each sweep, with the number done and the objective.
        """
        require_count("max_sweeps", max_sweeps, 1)
        require_nonnegative("tolerance", tolerance)
        segments, history = self._history(speeds)
        steps = np.arange(len(history))
        with on_threads() as executor:
            blocks = Blocks.of(dict(enumerate(history)), segments, executor, widest=_WIDEST_BLOCK)
            solution = alternate(
                as_matrices(blocks, steps),
                len(steps),
                self._hyper,
                seed=self._seed,
                max_sweeps=max_sweeps,
                tolerance=tolerance,
                on_sweep=on_sweep,
            )
        self._rolling = Rolling.of(solution, steps, self._hyper)
        return self

    def adopt(
        self,
        speeds: Matrix,
        *,
        spatial_factors: ArrayLike,
        temporal_factors: ArrayLike,
        coefficients: ArrayLike,
    ) -> Self:
        """Carry on from factors that were fitted elsewhere.

        Args:
            speeds: What they were fitted to, as segments x steps.
            spatial_factors: W, as rank x segments.
            temporal_factors: X, as rank x steps.
            coefficients: A, as rank x (order * rank), lag 1 first.
        """
        segments, history = self._history(speeds)
        rank, order = self._hyper.rank, self._hyper.order
        w = _checked("spatial_factors", spatial_factors, (rank, segments)).T.copy()
        x = _checked("temporal_factors", temporal_factors, (rank, len(history))).T.copy()
        a = _checked("coefficients", coefficients, (rank, order * rank))
        solution = Solution(w, x, a, SufficientStats.of(w, history))
        self._rolling = Rolling.of(solution, np.arange(len(history)), self._hyper)
        return self

    @one_blas_thread()
    def update(self, speeds: Matrix) -> Self:
        """Algorithm 3: append `speeds` (segments x new steps, or a vector), and refresh X and A."""
        rolling = self._fitted
        segments, added = columns(speeds)
        if segments != len(rolling.w):
            raise InputError(f"expected {len(rolling.w)} rows, one a segment, but got {segments}")
        if added:
            steps = rolling.steps[-1] + 1 + np.arange(len(added))
            readings = dict(zip(steps.tolist(), added, strict=True))
            self._rolling = rolling.advanced(steps).observing(readings).refreshed()
        return self

    def forecast(self, horizon: int = 1) -> Floats:
        """The speeds of the next `horizon` steps, as segments x horizon."""
        require_count("horizon", horizon, 1)
        return self._fitted.w @ self._fitted.future(horizon).T

    def estimate(self) -> Floats:
        """W'X: the model's value for every entry, missing or not, as segments x kept steps."""
        return self._fitted.w @ self._fitted.current.x.T

    @property
    def spatial_factors(self) -> Floats:
        """W, as rank x segments."""
        return self._fitted.w.T.copy()

    @property
    def temporal_factors(self) -> Floats:
        """X, as rank x steps."""
        return self._fitted.current.x.T.copy()

    @property
    def coefficients(self) -> Floats:
        """A, as rank x (order * rank), lag 1 first."""
        return self._fitted.current.a.copy()

    def save(self, file: archive.File) -> None:
        """Write the fitted model to `file`, a path or a binary file, as `.npz`."""
        archive.save(file, "NoTMF", (self._seed, self._fitted))

    @classmethod
    def load(cls, file: archive.File) -> Self:
        """Read the `file` that `save` wrote. The model carries on exactly where it was."""
        seed, rolling = archive.load(file, "NoTMF")
        model = cls(seed=seed)
        model._hyper, model._rolling = rolling.hyper, rolling
        return model

    @property
    def _fitted(self) -> Rolling:
        if self._rolling is None:
            raise NotFittedError("call fit() or load() first")
        return self._rolling

    def _history(self, speeds: Matrix) -> tuple[int, list[Step]]:
        segments, history = columns(speeds)
        if len(history) <= self._hyper.reach:
            raise InputError(
                f"this order and season need at least {self._hyper.reach + 1} steps (columns), "
                f"but got {len(history)}: give more history or a shorter season"
            )
        if not any(history):
            raise InputError("the matrix holds no readings: every entry is missing")
        return segments, history


def _checked(name: str, values: ArrayLike, shape: tuple[int, int]) -> Floats:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}")
    return array
