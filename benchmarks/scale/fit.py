"""Algorithm 2: the library's time to an objective no worse than the dense sweeps reach."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from statistics import mean

import numpy as np

from benchmarks.scale.meters import timed
from benchmarks.scale.results import Result, at_least, at_most, note
from benchmarks.scale.workload import Workload
from notmf import NoTMF
from reference.dense_notmf import Data, DenseNoTMF, Factors

MOST_SWEEPS = 200


class _ReachedError(Exception):
    """Ends a fit from its callback."""


def measure(
    workload: Workload, dense_sweeps: int, refit_seconds: Callable[[], float] | None
) -> Iterator[Result]:
    dense, data = DenseNoTMF(), Data.from_nans(np.ascontiguousarray(workload.speeds))
    note(f"Running {dense_sweeps} dense sweeps")
    sweeping, dense_seconds, refits = _sweeps(dense, data), 0.0, []
    for done in range(dense_sweeps):
        if refit_seconds and done % 10 == min(
            5, dense_sweeps - 1
        ):  # so that other load falls on both
            refits.append(refit_seconds())
        elapsed, factors = timed(next, sweeping)
        dense_seconds += elapsed
    goal = dense.objective(data, *factors)
    note(f"They took {dense_seconds:.1f} s, to an objective of {goal:.7g}")
    if refits:
        yield Result.speedup(
            f"Whole default fit in the service, mean of {len(refits)}, against those sweeps",
            mean(refits),
            dense_seconds,
            at_least(10, aim=30),
        )

    sweeps = _sweeps_to_reach(goal, workload)
    elapsed, model = timed(NoTMF().fit, workload.speeds, max_sweeps=sweeps, tolerance=0)
    yield Result.speedup(
        f"Fit of `paper` in {sweeps} sweeps, against {dense_sweeps} dense sweeps",
        elapsed,
        dense_seconds,
        at_least(30, aim=100),
    )
    reached = dense.objective(
        data, model.spatial_factors, model.temporal_factors, model.coefficients
    )
    figures = f"{reached:.7g} | baseline {goal:.7g} | {reached / goal:.6f}x of it"
    yield Result(
        "Its objective, as the dense code computes it", figures, reached / goal, at_most(1)
    )


def _sweeps(dense: DenseNoTMF, data: Data) -> Iterator[Factors]:
    """`DenseNoTMF.fit` without its stopping test, which costs time and could end it early."""
    x = 0.01 * np.random.default_rng(0).standard_normal((dense.rank, data.Y.shape[1]))
    a = np.zeros((dense.rank, dense.order * dense.rank))
    while True:
        w = dense.solve_w(data, x)
        x = dense.conjugate_gradient(data, w, x, a)
        a = dense.solve_a(x)
        yield Factors(w, x, a)


def _sweeps_to_reach(goal: float, workload: Workload) -> int:
    """Found in a fit of its own, so that the timed one runs to its end."""
    needed = 0

    def watch(sweeps: int, objective: float) -> None:
        nonlocal needed
        needed = sweeps
        if objective <= goal * (1 - 1e-5):  # room for the fit's single precision
            raise _ReachedError

    with suppress(_ReachedError):
        NoTMF().fit(workload.speeds, max_sweeps=MOST_SWEEPS, tolerance=0, on_sweep=watch)
    return needed
