"""Who gets the CPUs: blocks of segments do, and BLAS does not.

Most products here are small. On those, BLAS threads mostly wait for each other, and on a busy
machine that was measured to slow a fit tenfold.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import OpenBLASController, ThreadpoolController

Progress = Callable[[float], object]
"""Called now and then with the share of the work that is done. It may raise, to stop the work."""

_controller = cache(ThreadpoolController)


class _BlasLimit:
    """The limit is the whole process's, so the first to enter sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                with _from_this_thread():
                    self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    with _from_this_thread():
                        self._limit.restore_original_limits()


@contextmanager
def _from_this_thread() -> Iterator[None]:
    """threadpoolctl obeys only the first thread that set a limit, and silently ignores others."""
    OpenBLASController.clear_controlling_thread(force=True)
    yield
    OpenBLASController.clear_controlling_thread()


one_blas_thread = _BlasLimit()


def usable_cpus(quota: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The CPUs that this process may run on, or its container's limit if that is lower."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no control group, or "max"
        allowed, period = map(int, quota.read_text().split())
        cpus = min(cpus, math.ceil(allowed / period))
    return cpus


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """For a stage that takes the work from one share to another."""
    return lambda done: progress(start + (stop - start) * done)
