"""Where the tasks of a fit run: on threads, in processes or, in the service, on a Dask cluster."""

import os
import shutil
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from notmf.threads import Progress, one_blas_thread, usable_cpus

T = TypeVar("T")

Result = Callable[[float], Any]
"""Gives a task's result, or raises `TimeoutError` if that takes more than so many seconds."""

_TASKS_AT_ONCE = 64
_REPORT_SECONDS = 0.1
# Left alone, glibc hands each large temporary array back to the kernel, and faults in the next.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


@dataclass(frozen=True)
class Executor:
    start: Callable[[Callable[[Any], Any], Any], Result]  # begins a task on its one argument
    folder: Path | None = None  # for the blocks' files, if tasks run in other processes

    def map(
        self,
        task: Callable[..., T],
        first: Sequence[Any],
        *others: Iterable[Any],
        progress: Progress = lambda _: None,
    ) -> Iterator[T]:
        """Begin at once. Results keep their order, so their sums do not depend on who ran what."""
        starts = (
            self.start(partial(_run, task, rest), one)
            for one, *rest in zip(first, *others, strict=False)
        )
        running = deque(islice(starts, _TASKS_AT_ONCE))

        def results() -> Iterator[T]:
            done = 0
            while running:
                progress(done / len(first))
                with suppress(TimeoutError):
                    result = running[0](_REPORT_SECONDS)
                    running.popleft()
                    running.extend(islice(starts, 1))
                    done += 1
                    yield result

        return results()


@contextmanager
def on_threads() -> Iterator[Executor]:
    """Threads start at once, but only tasks that are mostly BLAS gain from having several."""
    pool = ThreadPoolExecutor(usable_cpus())
    try:
        yield Executor(lambda task, argument: pool.submit(task, argument).result)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def on_processes(most: int) -> Iterator[Executor]:
    """A process for each CPU. They are loky's, which need no `__main__` guard in the program."""
    import loky  # type: ignore[import-untyped]

    with TemporaryDirectory(prefix="notmf-fit-") as folder:
        pool = loky.ProcessPoolExecutor(
            min(usable_cpus(), most),
            initializer=partial(_follow, os.getpid(), folder),
            env=_ALLOCATOR | {"OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            yield Executor(lambda task, argument: pool.submit(task, argument).result, Path(folder))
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
