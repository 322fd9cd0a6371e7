"""One hour of Algorithm 3: the library against dense NumPy, and against itself a window later."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np

from benchmarks.scale.meters import seconds, timed
from benchmarks.scale.results import Result, at_least, at_most
from benchmarks.scale.workload import Workload
from notmf import NoTMF
from reference.dense_notmf import Data, DenseNoTMF, Factors

DENSE_RUNS, LIBRARY_RUNS = 3, 21


@dataclass(frozen=True)
class Duel:
    dense_seconds: float
    library_seconds: float
    difference: float  # between the two X, as a share of the largest entry
    fitted: NoTMF  # on all but the last hour
    dense_update: Callable[[], Factors]


def against_dense(workload: Workload) -> Duel:
    speeds = workload.speeds
    data, newest = Data.from_nans(np.ascontiguousarray(speeds)), speeds[:, -1]
    # An update does the same work however far the fit has converged.
    fitted = NoTMF(window=workload.hours).fit(speeds[:, :-1], max_sweeps=3)
    start = fitted.spatial_factors, fitted.temporal_factors, fitted.coefficients
    dense_update = partial(DenseNoTMF().update, data, *start)

    # The two take turns, so that other load on the machine falls on both.
    dense_seconds, library_seconds = [], []
    for _ in range(DENSE_RUNS):
        elapsed, dense = timed(dense_update)
        dense_seconds.append(elapsed)
        library_seconds += [seconds(copy(fitted).update, newest) for _ in range(LIBRARY_RUNS)]

    x = copy(fitted).update(newest).temporal_factors
    difference = np.abs(x - dense.X).max() / np.abs(dense.X).max()
    return Duel(median(dense_seconds), median(library_seconds), difference, fitted, dense_update)


def measure(workload: Workload, duel: Duel) -> Iterator[Result]:
    yield Result.speedup(
        "Update in the library, against dense",
        duel.library_seconds,
        duel.dense_seconds,
        at_least(1000),
    )
    yield Result.amount(
        "Difference between their X", duel.difference, "of the largest entry", at_most(1e-8)
    )
    yield _a_window_later(workload, duel.fitted)


def _a_window_later(workload: Workload, fitted: NoTMF) -> Result:
    newest = workload.speeds[:, -1]
    young = copy(fitted).update(newest)
    old = copy(young)
    for hour in workload.speeds.T:
        old.update(hour)
    turns = [
        [seconds(copy(model).update, newest) for model in (old, young)]
        for _ in range(5 * LIBRARY_RUNS)
    ]
    late, early = np.median(turns, axis=0)
    name = f"Update once {workload.hours:,} more hours have passed through, against before"
    return Result.ratio(name, late, early, "s", at_most(1.2))  # the same, but for noise
