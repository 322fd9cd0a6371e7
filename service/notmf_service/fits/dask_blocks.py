"""The blocks of a fit on a Dask cluster. Each is sent once, and again only if its worker is lost.

Tasks leave nothing behind on a worker, so a block and X are all it takes to repeat one.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

import dask.config
import numpy as np
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker

from notmf.backend import Block, BlockPool, Floats, SufficientStats

log = logging.getLogger(__name__)

T = TypeVar("T")

_MOST_ATTEMPTS = 5
_ROLL_CALL_SECONDS = 1


@contextmanager
def on_dask(scheduler: str, blocks: Sequence[Block]) -> Iterator[BlockPool]:
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach the Dask scheduler at {scheduler} ({error}): "
            "start it or correct --scheduler, then ask for a fit"
        ) from error
    with client:
        yield _DaskPool(client, blocks)


@dataclass(frozen=True)
class _Home:
    worker: str
    block: "Future[Block]"


class _DaskPool:
    def __init__(self, client: Client, blocks: Sequence[Block]) -> None:
        self._client, self._blocks = client, blocks
        self._homes: dict[int, _Home] = {}

    def sweep(self, x: Floats, rho: float) -> tuple[float, SufficientStats]:
        self._x, self._rho = x, rho
        squares, shares = zip(*self._on_each_block(_sweep), strict=True)
        return sum(squares), sum(shares, SufficientStats.none(*x.shape))

    def collect(self) -> tuple[Floats, SufficientStats]:
        rows, shares = zip(*self._on_each_block(_collect), strict=True)
        return np.vstack(rows), sum(shares, SufficientStats.none(*self._x.shape))

    def _on_each_block(self, task: Callable[[Block, Floats, float], T]) -> list[T]:
        """Results keep the blocks' order, so their sums do not depend on who computed them."""
        results: dict[int, T] = {}
        for _ in range(_MOST_ATTEMPTS):
            self._place_homeless()
            running = {b: self._start(task, b) for b in self._homes.keys() - results.keys()}
            for b, future in sorted(running.items()):
                try:
                    results[b] = self._result(future, self._homes[b].worker)
                except (CancelledError, KilledWorker):
                    log.warning("block %d was lost with %s", b, self._homes.pop(b).worker)
            if len(results) == len(self._blocks):
                return [results[b] for b in sorted(results)]
        raise ConnectionError(
            f"Dask workers were lost {_MOST_ATTEMPTS} times in one sweep: see their logs, "
            "give them more memory if it ran out, then ask for a fit"
        )

    def _place_homeless(self) -> None:
        """Send each block that has no worker to the one with the fewest blocks for its threads."""
        threads = self._threads_by_worker()
        self._homes = {b: home for b, home in self._homes.items() if home.worker in threads}
        load = Counter(home.worker for home in self._homes.values())
        for b, block in enumerate(self._blocks):
            if b in self._homes:
                continue
            worker = min(threads, key=lambda worker: (load[worker] + 1) / threads[worker])
            try:
                (sent,) = self._client.scatter([block], workers=[worker], hash=False)
            except OSError as error:
                log.warning("cannot send block %d to %s: %s", b, worker, error)
                return
            self._homes[b] = _Home(worker, sent)
            load[worker] += 1

    def _threads_by_worker(self) -> dict[str, int]:
        timeout = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        while not (threads := self._client.nthreads()):
            try:
                self._client.wait_for_workers(1, timeout=timeout)
            except TimeoutError as error:
                raise ConnectionError(
                    "the Dask scheduler has no workers: start one, then ask for a fit"
                ) from error
        return dict(threads)

    def _start(self, task: Callable[[Block, Floats, float], T], b: int) -> "Future[T]":
        # Pin the task, or an idle worker would steal it and have to fetch the block.
        home = self._homes[b]
        return self._client.submit(
            task, home.block, self._x, self._rho, workers=[home.worker], pure=False
        )

    def _result(self, future: "Future[T]", worker: str) -> T:
        """Wait for a result while its worker exists. A task pinned to a lost worker never ends."""
        while worker in self._client.nthreads():
            with suppress(TimeoutError):
                return future.result(timeout=_ROLL_CALL_SECONDS)
        raise CancelledError


def _sweep(block: Block, x: Floats, rho: float) -> tuple[float, SufficientStats]:
    w, stats = block.sweep(x, rho)
    return float(np.vdot(w, w)), stats


def _collect(block: Block, x: Floats, rho: float) -> tuple[Floats, SufficientStats]:
    w, _ = block.sweep(x, rho)
    return w, block.sufficient_stats(w)
