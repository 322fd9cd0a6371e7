"""Where the tasks of a fit run: on threads, in processes or, in the service, on a Dask cluster."""

import os
import shutil
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import loky  # type: ignore[import-untyped]

from notmf.threads import one_blas_thread

T = TypeVar("T")

Progress = Callable[[float], object]
"""Called now and then with how much of the work is done. It may raise, to stop the work."""

TASKS_AT_ONCE = 64
_REPORT_SECONDS = 0.1
# Left alone, glibc hands each large temporary array back to the kernel, and faults in the next.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


@dataclass
class Executor:
    submit: Callable[..., Future[Any]]  # begins a task on its one argument
    folder: Path | None = None  # for the blocks' files, if tasks run in other processes
    progress: Progress = lambda _: None  # It is told how many calls of `map` are done.
    _done: float = 0

    def map(
        self, task: Callable[..., T], first: Sequence[Any], *others: Iterable[Any]
    ) -> Iterator[T]:
        """Begin at once. Results keep their order, so their sums do not depend on who ran what."""
        calls = zip(first, *others, strict=True)
        futures = (self.submit(partial(_run, task, rest), one) for one, *rest in calls)
        running = deque(islice(futures, TASKS_AT_ONCE))

        def results() -> Iterator[T]:
            while running:
                self.progress(self._done)
                if wait([running[0]], _REPORT_SECONDS).done:
                    self._done += 1 / len(first)
                    running.extend(islice(futures, 1))
                    yield running.popleft().result()

        return results()


@contextmanager
def on_threads(count: int | None = None) -> Iterator[Executor]:
    """Threads start at once, but only tasks that are mostly BLAS gain from having several."""
    pool = ThreadPoolExecutor(count or loky.cpu_count())
    try:
        yield Executor(pool.submit)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def on_processes(most: int) -> Iterator[Executor]:
    """A process for each CPU. They are loky's, which need no `__main__` guard in the program."""
    with TemporaryDirectory(prefix="notmf-fit-") as folder:
        pool = loky.ProcessPoolExecutor(
            min(loky.cpu_count(), most),
            initializer=partial(_follow, os.getpid(), folder),
            env=_ALLOCATOR | {"OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            yield Executor(pool.submit, Path(folder))
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


@one_blas_thread()
def _run(task: Callable[..., T], rest: Sequence[Any], first: Any) -> T:
    return task(first, *rest)


def _follow(parent: int, folder: str) -> None:
    """Leave signals to the parent process. If that is killed, tidy up after it and exit."""

    def watch() -> None:
        while os.getppid() == parent:
            threading.Event().wait(0.5)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
