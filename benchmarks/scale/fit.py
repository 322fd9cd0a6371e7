"""Algorithm 2 against the dense code: the time of a sweep, the gain from the start, and both."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from statistics import mean, median
from time import perf_counter

import numpy as np

from benchmarks.scale.meters import timed
from benchmarks.scale.results import Result, at_least, at_most, note
from benchmarks.scale.workload import Workload
from notmf import NoTMF
from notmf.blocks import Blocks
from notmf.executor import on_threads
from notmf.factorization.alternating import _start
from notmf.factorization.spatial import as_matrices
from notmf.readings import columns
from reference.dense_notmf import Data, DenseNoTMF, Factors, Matrix

MOST_SWEEPS = 200


class _ReachedError(Exception):
    """Ends a fit from its callback."""


def measure(
    workload: Workload, dense_sweeps: int, refit_seconds: Callable[[], float] | None
) -> Iterator[Result]:
    dense, data = DenseNoTMF(), Data.from_nans(np.ascontiguousarray(workload.speeds))
    note(f"Running {dense_sweeps} dense sweeps")
    x = 0.01 * np.random.default_rng(0).standard_normal((dense.rank, workload.hours))
    sweeping = _sweeps(dense, data, x, np.zeros((dense.rank, dense.order * dense.rank)))
    theirs, ours, refits = [], [], []
    for done in range(dense_sweeps):
        if done % 10 == min(5, dense_sweeps - 1):  # in turns, so that other load falls on all
            ours += _sweep_seconds(workload)
            if refit_seconds:
                refits.append(refit_seconds())
        elapsed, factors = timed(next, sweeping)
        theirs.append(elapsed)
    dense_seconds = sum(theirs)
    goal = dense.objective(data, *factors)
    note(f"They took {dense_seconds:.1f} s, to an objective of {goal:.7g}")
    if refits:
        yield Result.speedup(
            f"Whole default fit in the service, mean of {len(refits)}, against those sweeps",
            mean(refits),
            dense_seconds,
            at_least(10, aim=30),
        )

    yield Result.speedup("A sweep of `paper`, against a dense sweep", median(ours), median(theirs))
    yield from _gain_from_start(dense, data, workload, goal, dense_sweeps)

    sweeps = _sweeps_to_reach(goal, workload)
    elapsed, model = timed(NoTMF().fit, workload.speeds, max_sweeps=sweeps, tolerance=0)
    yield Result.speedup(
        f"Start and sweeps together: `paper` in {sweeps}, against {dense_sweeps} dense from random",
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


def _sweep_seconds(workload: Workload) -> list[float]:
    """From the end of one sweep to the end of the next, which leaves the start out."""
    ends: list[float] = []
    NoTMF().fit(
        workload.speeds, max_sweeps=4, tolerance=0, on_sweep=lambda *_: ends.append(perf_counter())
    )
    return list(np.diff(ends))


def _gain_from_start(
    dense: DenseNoTMF, data: Data, workload: Workload, goal: float, from_random: int
) -> Iterator[Result]:
    """The dense code on both sides, so that only the start differs."""
    segments, history = columns(workload.speeds)
    with on_threads() as executor:
        blocks = Blocks.of(dict(enumerate(history)), segments, executor, widest=5000)
        matrices, rng = as_matrices(blocks, np.arange(workload.hours)), np.random.default_rng(0)
        elapsed, (start, _) = timed(_start, matrices, workload.hours, dense.rank, rng)
    yield Result.amount("Finding the library's start, the leading singular vectors", elapsed, "s")
    name = "Dense sweeps to that objective from the library's start, against a random one"
    x = start.T.astype(np.float64)
    sweeping = islice(_sweeps(dense, data, x, dense.solve_a(x)), from_random)
    for done, factors in enumerate(sweeping, start=1):
        if dense.objective(data, *factors) <= goal:
            yield Result.ratio(name, done, from_random, "sweeps")
            return
    yield Result(name, f"not reached in {from_random} sweeps", np.inf)


def _sweeps(dense: DenseNoTMF, data: Data, x: Matrix, a: Matrix) -> Iterator[Factors]:
    """`DenseNoTMF.fit` without its stopping test, which costs time and could end it early."""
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
