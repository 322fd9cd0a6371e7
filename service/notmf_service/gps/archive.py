"""Matching files of pings, of any size and in any order, in bounded memory.

The pings are dealt out by day to files on disk. A task takes a few days, or some of one day's
vehicles, and the tasks run in other processes or on a Dask cluster.
"""

import io
import multiprocessing
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from notmf_service.errors import InvalidInputError, UnavailableError
from notmf_service.gps.measuring import Measured, Wanted, measure
from notmf_service.gps.traces import in_windows
from notmf_service.matching.paths import Paths
from notmf_service.state.details import Details

DAY_MS = 86_400_000
_TASK_PINGS = 330_000  # Each task searches the map anew, which fewer pings would not repay.
_ROW = np.dtype(
    [
        ("vehicle", "u8"),
        ("time", "i8"),
        ("lon", "f8"),
        ("lat", "f8"),
        ("is_wanted", "?"),
        ("window", "i8"),
    ]
)


class Progress(NamedTuple):
    measured: Measured
    until_ms: int  # Everything before this time has now been measured.
    share: float


class Archive:
    def __init__(self, scratch: Path, *, task_pings: int = _TASK_PINGS) -> None:
        self._scratch, self._task_pings = scratch, task_pings
        self._rows_by_day = Counter[int]()

    def add(self, pings: pl.DataFrame) -> None:
        for part in pings.iter_slices(self._task_pings):
            for (day,), rows in in_windows(part, DAY_MS).group_by("window"):
                _append(self._scratch / str(day), rows)
                self._rows_by_day[day] += len(rows)

    def measured(
        self, road_map: bytes, wanted: Wanted, *, workers: int, dask: str | None = None
    ) -> Iterator[Progress]:
        """The results in order of time. Only a few tasks are under way at once."""
        total, done = self._rows_by_day.total(), 0
        running = deque[tuple[Future[Measured], int, float]]()
        with _executor(min(workers, total // self._task_pings + 1), dask) as (executor, size):
            for pings, until_ms in self._tasks():
                done += len(pings)
                running.append(
                    (executor.submit(_run, road_map, pings, wanted), until_ms, done / total)
                )
                if len(running) > size:
                    yield _awaited(*running.popleft())
            while running:
                yield _awaited(*running.popleft())

    def _tasks(self) -> Iterator[tuple[pl.DataFrame, int]]:
        days: list[pl.DataFrame] = []
        for day, rows in sorted(self._rows_by_day.items()):
            if days and sum(map(len, days)) + rows > self._task_pings:
                yield pl.concat(days), day
                days = []
            *others, last = self._split(self._scratch / str(day), rows)
            yield from ((_read(file), day) for file in others)
            days.append(_read(last))
        if days:
            yield pl.concat(days), max(self._rows_by_day) + DAY_MS

    def _split(self, file: Path, rows: int) -> list[Path]:
        """A day that is too large for one task, as a file for each share of its vehicles."""
        if (count := -(-rows // self._task_pings)) == 1:
            return [file]
        parts = set()
        for first in range(0, rows, self._task_pings):
            block = _read(file, first, self._task_pings)
            for (number,), pings in block.group_by(part=pl.col("vehicle") % count):
                _append(part := Path(f"{file}.{number}"), pings)
                parts.add(part)
        file.unlink()
        return sorted(parts)


def read_paths(road_map: bytes) -> Paths:
    """From a network's details, as `Client.get_map` gives them."""
    return Paths(Details(decoded=pl.read_parquet(io.BytesIO(road_map))))


_cached_paths = lru_cache(maxsize=1)(read_paths)


def _run(road_map: bytes, pings: pl.DataFrame, wanted: Wanted) -> Measured:
    return measure(_cached_paths(road_map), pings, DAY_MS, wanted)


def _awaited(task: Future[Measured], until_ms: int, share: float) -> Progress:
    return Progress(task.result(), until_ms, share)


def _append(file: Path, pings: pl.DataFrame) -> None:
    with file.open("ab") as stream:
        stream.write(pings.select(_ROW.names).to_numpy(structured=True).astype(_ROW).data)


def _read(file: Path, first: int = 0, count: int = -1) -> pl.DataFrame:
    rows = np.fromfile(file, _ROW, count, offset=first * _ROW.itemsize)
    return pl.DataFrame({name: rows[name].copy() for name in _ROW.names or ()})


@contextmanager
def _executor(workers: int, dask: str | None) -> Iterator[tuple[Executor, int]]:
    """It comes with the number of tasks that it runs at once."""
    if not dask:
        spawning = multiprocessing.get_context("spawn")
        with (
            ProcessPoolExecutor(workers, spawning) if workers > 1 else ThreadPoolExecutor(1) as pool
        ):
            try:
                yield pool, workers
            finally:
                pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client

        client = Client(dask, set_as_default=False)
    except ModuleNotFoundError:
        raise InvalidInputError("--dask needs `pip install 'notmf[dask]'`.") from None
    except (OSError, ValueError) as error:
        raise UnavailableError(f"Cannot reach the Dask scheduler at {dask} ({error}).") from None
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
