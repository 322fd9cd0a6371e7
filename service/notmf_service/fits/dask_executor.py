"""The tasks of a fit on a Dask cluster. A block is sent once, and again only if it is lost."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from notmf.backend import TASKS_AT_ONCE, Executor, on_threads

log = logging.getLogger(__name__)

_MOST_LOSSES = 5
_LARGE_BYTES = 2**20


@contextmanager
def on_dask(scheduler: str) -> Iterator[Executor]:
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach the Dask scheduler at {scheduler} ({error}): "
            "start it or correct --scheduler, then ask for a fit"
        ) from error
    # Each task has a thread here, which waits for it and sends it again if it is lost.
    with (
        client,
        TemporaryDirectory(prefix="notmf-fit-") as folder,
        on_threads(TASKS_AT_ONCE) as own,
    ):
        yield Executor(partial(own.submit, _Workers(client).run), Path(folder))


class _Workers:
    def __init__(self, client: Client) -> None:
        self._client, self._sending = client, Lock()
        self._blocks: dict[Path, Future[bytes]] = {}

    def run(self, task: Callable[[Any], Any], argument: Any) -> Any:
        for _ in range(_MOST_LOSSES):
            with suppress(CancelledError, CommClosedError, KilledWorker, TimeoutError):
                future = self._submit(task, argument)
                while True:
                    with suppress(TimeoutError):
                        return future.result(timeout=1)
                    self._require_workers()
            if self._client.status != "running":  # The fit has been stopped.
                raise CancelledError
            log.warning("a task was lost with its Dask worker, and is run again")
        raise ConnectionError(
            f"Dask workers were lost {_MOST_LOSSES} times in one task: see their logs, "
            "give them more memory if it ran out, then ask for a fit"
        )

    def _submit(self, task: Callable[[Any], Any], argument: Any) -> "Future[Any]":
        """The call goes as bytes, or Dask would search all its lists and dicts for futures."""
        block = self._block(argument) if isinstance(argument, Path) else None
        call = pickle.dumps((task, None if block else argument), pickle.HIGHEST_PROTOCOL)
        sent = self._scatter(call) if len(call) > _LARGE_BYTES else call
        return self._client.submit(_run, sent, block, pure=False)

    def _block(self, file: Path) -> "Future[bytes]":
        """One block at a time is in memory here, and each goes to the next worker in turn."""
        with self._sending:
            if file not in self._blocks or self._blocks[file].status != "finished":
                workers = self._require_workers()
                worker = workers[int(file.name) % len(workers)]
                self._blocks[file] = self._scatter(file.read_bytes(), worker)
            return self._blocks[file]

    def _scatter(self, content: bytes, *workers: str) -> "Future[bytes]":
        self._require_workers()
        sent: Future[bytes] = self._client.scatter([content], workers or None, hash=False)[0]
        return sent

    def _require_workers(self) -> list[str]:
        timeout = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        while not (workers := sorted(self._client.nthreads())):
            try:
                self._client.wait_for_workers(1, timeout=timeout)
            except TimeoutError as error:
                raise ConnectionError(
                    "the Dask scheduler has no workers: start one, then ask for a fit"
                ) from error
        return workers


def _run(call: bytes, block: bytes | None) -> Any:
    task, argument = pickle.loads(call)
    return task(argument if block is None else block)
