"""The tasks of a fit on a Dask cluster. A block is sent once, and again only if it is lost."""

import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker
from distributed.comm.core import CommClosedError

from notmf.backend import Executor, Result

log = logging.getLogger(__name__)

_LOSSES, _MOST_LOSSES = (CancelledError, CommClosedError, KilledWorker), 5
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
    with client, TemporaryDirectory(prefix="notmf-fit-") as folder:
        yield Executor(_Workers(client).start, Path(folder))


class _Workers:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._blocks: dict[Path, Future[bytes]] = {}

    def start(self, task: Callable[[Any], Any], argument: Any) -> Result:
        future, losses = None, 0
        with suppress(*_LOSSES):
            future = self._submit(task, argument)

        def result(seconds: float) -> Any:
            nonlocal future, losses
            try:
                future = future or self._submit(task, argument)
                return future.result(timeout=seconds)
            except TimeoutError:
                self._require_workers()
                raise
            except _LOSSES as error:
                if (losses := losses + 1) == _MOST_LOSSES:
                    raise ConnectionError(
                        f"Dask workers were lost {losses} times in one task: see their logs, "
                        "give them more memory if it ran out, then ask for a fit"
                    ) from error
            log.warning("a task was lost with its Dask worker, and is run again")
            future = None
            raise TimeoutError

        return result

    def _submit(self, task: Callable[[Any], Any], argument: Any) -> "Future[Any]":
        """The call goes as bytes, or Dask would search all its lists and dicts for futures."""
        block = self._block(argument) if isinstance(argument, Path) else None
        call = pickle.dumps((task, None if block else argument), pickle.HIGHEST_PROTOCOL)
        sent = self._scatter(call) if len(call) > _LARGE_BYTES else call
        return self._client.submit(_run, sent, block, pure=False)

    def _block(self, file: Path) -> "Future[bytes]":
        if file not in self._blocks or self._blocks[file].status != "finished":
            # Each goes to the next worker in turn.
            workers = self._require_workers()
            self._blocks[file] = self._scatter(
                file.read_bytes(), workers[int(file.name) % len(workers)]
            )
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
