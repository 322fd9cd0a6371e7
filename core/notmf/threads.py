"""Who gets the CPUs: blocks of segments do, and BLAS does not.

Most products here are small. On those, BLAS threads mostly wait for each other, and on a busy
machine that was measured to slow a fit tenfold.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


def in_parallel(function: Callable[..., T], *arguments: Iterable[Any]) -> Iterator[T]:
    """`map` on a thread for each CPU. Results keep their order, so their sums are repeatable."""
    with ThreadPoolExecutor(usable_cpus()) as pool:
        yield from pool.map(function, *arguments)


def usable_cpus(quota: Path = Path("/sys/fs/cgroup/cpu.max")) -> int:
    """The CPUs that this process may run on, or its container's limit if that is lower."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # no control group, or "max"
        allowed, period = map(int, quota.read_text().split())
        cpus = min(cpus, math.ceil(allowed / period))
    return cpus
