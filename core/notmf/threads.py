"""Who gets the CPUs: blocks of segments do, and BLAS does not.

Most products here are small. On those, BLAS threads mostly wait for each other, and on a busy
machine that was measured to slow a fit tenfold.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import OpenBLASController, ThreadpoolController

_controller = cache(ThreadpoolController)


class _BlasLimit:
    """The limit is the whole process's, so the first to enter sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            # threadpoolctl obeys only the first thread that set a limit, and ignores the others.
            OpenBLASController.clear_controlling_thread(force=True)
            if not self._holders:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += change
            if not self._holders:
                self._limit.restore_original_limits()
            OpenBLASController.clear_controlling_thread()


one_blas_thread = _BlasLimit()
