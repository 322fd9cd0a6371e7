"""One hour of Algorithm 3 at the size of the paper's New York: the library against dense NumPy.

Run `python -m benchmarks.update`. It exits with 1 if the two disagree or the target is missed.
"""

import copy
import sys
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import TypeVar

import numpy as np

from notmf import NoTMF
from notmf_service.simulation import City
from reference.dense_notmf import Data, DenseNoTMF

SEGMENTS, HOURS, MISSING = 98_210, 1_512, 2 / 3
FIRST_HOUR = 473_370  # 2024-01-01 18:00, so that the last hour is a rush hour with many readings
ROUNDS, LIBRARY_RUNS_PER_ROUND = 5, 21
TARGET_RATIO, TOLERANCE = 300, 1e-8

T = TypeVar("T")


def timed(run: Callable[[], T], seconds: list[float]) -> T:
    started = perf_counter()
    result = run()
    seconds.append(perf_counter() - started)
    return result


def describe(seconds: list[float]) -> str:
    low, middle, high = (1000 * pick(seconds) for pick in (min, median, max))
    return f"{middle:,.1f} ms (median of {len(seconds)}, from {low:,.1f} to {high:,.1f})"


def main() -> int:
    speeds = City(SEGMENTS, missing=MISSING).matrix(FIRST_HOUR, FIRST_HOUR + HOURS)
    data, newest = Data.from_nans(speeds), speeds[:, -1].copy()
    print(f"Simulated city: {SEGMENTS:,} x {HOURS:,}, {data.omega.mean():.1%} observed")
    print(f"New hour:   {data.omega[:, -1].sum():,} readings", flush=True)

    # An update does the same work however far the fit has converged.
    fitted = NoTMF().fit(speeds[:, :-1], max_sweeps=3)
    start = fitted.spatial_factors, fitted.temporal_factors, fitted.coefficients

    # The two take turns, so that other load on the machine falls on both.
    dense_seconds: list[float] = []
    library_seconds: list[float] = []
    for _ in range(ROUNDS):
        dense = timed(lambda: DenseNoTMF().update(data, *start), dense_seconds)
        for _ in range(LIBRARY_RUNS_PER_ROUND):
            updated = timed(lambda: copy.copy(fitted).update(newest), library_seconds)

    ratio = median(dense_seconds) / median(library_seconds)
    difference = np.abs(updated.temporal_factors - dense.X).max() / np.abs(dense.X).max()
    print(f"Dense:      {describe(dense_seconds)}")
    print(f"Library:    {describe(library_seconds)}")
    print(f"Ratio:      {ratio:.0f} (target: at least {TARGET_RATIO})")
    print(f"X differs:  {difference:.1e} of its largest entry (limit: {TOLERANCE:.0e})")
    return 0 if ratio >= TARGET_RATIO and difference <= TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(main())
