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
