"""Who gets the CPUs: blocks of segments do, and BLAS does not.

Most products here are small. On those, BLAS threads mostly wait for each other, and on a busy
machine that was measured to slow a fit tenfold.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

Progress = Callable[[float], object]
"""Called now and then with the share of the work that is done. It may raise, to stop the work."""

_REPORT_SECONDS = 0.1
_controller = cache(ThreadpoolController)


class _BlasLimit:
    """The limit is the whole process's, so the first to enter sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


one_blas_thread = _BlasLimit()


def in_parallel(function: Callable[..., T], *arguments: Iterable[Any]) -> Iterator[T]:
    """`map` on a thread for each CPU. Results keep their order, so their sums are repeatable."""
    with ThreadPoolExecutor(usable_cpus()) as pool:
        yield from pool.map(function, *arguments)


def side_by_side(*tasks: Callable[[Progress], T], progress: Progress) -> list[T]:
    """Run each task on a thread, while this one reports on them all. An error stops them all."""
    shares, stopping = [0.0] * len(tasks), False

    def report(index: int, share: float) -> None:
        if stopping:
            raise CancelledError
        shares[index] = share

    with ThreadPoolExecutor(len(tasks)) as pool:
        futures = [pool.submit(task, partial(report, i)) for i, task in enumerate(tasks)]
        running = set(futures)
        try:
            while running:
                progress(sum(shares) / len(shares))
                finished, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
        finally:
            stopping = True
    progress(1.0)
    return [future.result() for future in futures]


def usable_cpus(quota: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The CPUs that this process may run on, or its container's limit if that is lower."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no control group, or "max"
        allowed, period = map(int, quota.read_text().split())
        cpus = min(cpus, math.ceil(allowed / period))
    return cpus
