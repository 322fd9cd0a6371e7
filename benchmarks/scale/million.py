"""Ten times the segments: the library's fit and update, each size in a fresh process."""

import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from multiprocessing import get_context
from statistics import median

from benchmarks.scale.meters import peak_gigabytes, resident_gigabytes, seconds, timed
from benchmarks.scale.results import Result, at_most, note
from benchmarks.scale.workload import CITIES, Workload
from notmf import NoTMF

SWEEPS, UPDATES = 8, 31

Costs = dict[tuple[str, str], float]  # by name and unit


def measure(segments: int, hours: int) -> Iterator[Result]:
    note(f"\nSimulated city: {10 * segments:,} segments against {segments:,}, {hours:,} hours")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(_costs, [segments, 10 * segments], [hours, hours])
    for (name, unit), cost in large.items():
        yield Result.ratio(name, cost, small[name, unit], unit, at_most(12, aim=10))


def _costs(segments: int, hours: int) -> Costs:
    _, missing = CITIES["new-york"]
    speeds = Workload.simulated(segments, hours, missing).speeds
    before = resident_gigabytes("self")
    fit_seconds, model = timed(NoTMF().fit, speeds[:, :-1], max_sweeps=SWEEPS, tolerance=0)
    fit_gigabytes = peak_gigabytes("self") - before

    update_seconds = median(seconds(copy(model).update, speeds[:, -1]) for _ in range(UPDATES))
    tracemalloc.start()  # The fit's peak would hide an update's from the kernel's count.
    model.update(speeds[:, -1])
    _, update_bytes = tracemalloc.get_traced_memory()
    return {
        ("Time of an update", "s"): update_seconds,
        ("Peak memory that an update allocates", "MB"): update_bytes / 1e6,
        (f"Time of a fit of {SWEEPS} sweeps", "s"): fit_seconds,
        ("Peak memory of that fit, beyond its input", "GB"): fit_gigabytes,
    }
