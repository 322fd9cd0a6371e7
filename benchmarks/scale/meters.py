"""Time and memory."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, TypeVar

T = TypeVar("T")


def timed(run: Callable[..., T], *args: Any, **options: Any) -> tuple[float, T]:
    started = perf_counter()
    result = run(*args, **options)
    return perf_counter() - started, result


def seconds(run: Callable[..., object], *args: Any, **options: Any) -> float:
    return timed(run, *args, **options)[0]


def peak_gigabytes(pid: int | Literal["self"]) -> float:
    """The most that a process has had resident. Unlike `ru_maxrss`, it is not inherited."""
    return _gigabytes(pid, "VmHWM")


def peak_of_family(pid: int, run: Callable[[], T]) -> tuple[float, T]:
    """The most that a process and its children held together during `run`, sampled often."""

    def held(member: int | str) -> float:
        with suppress(OSError, IndexError):  # It has ended.
            lists = Path(f"/proc/{member}/task").glob("*/children")
            children = [child for each in lists for child in each.read_text().split()]
            return _gigabytes(member, "VmRSS") + sum(map(held, children))
        return 0

    with ThreadPoolExecutor(1) as pool:
        running, peak = pool.submit(run), 0.0
        while wait([running], 0.1).not_done:
            peak = max(peak, held(pid))
    return max(peak, peak_gigabytes(pid)), running.result()


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _gigabytes(pid: int | str, field: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e9
