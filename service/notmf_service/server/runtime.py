"""Settings of the process itself, which a library may not touch and a server should."""

import ctypes
import gc
import os
import platform
import signal
import sys
import threading

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for `mallopt`
_MIB = 2**20


def tune_for_arrays() -> None:
    # The library uses threads of its own. Read once by BLAS, this spares it idle pools.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    if _GLIBC:
        # Left alone, it hands each large temporary back to the kernel, and faults in the next.
        _GLIBC.mallopt(_MMAP_THRESHOLD, 32 * _MIB)
        _GLIBC.mallopt(_TRIM_THRESHOLD, 128 * _MIB)
        _GLIBC.mallopt(_ARENA_MAX, 1)


def release_memory() -> None:
    """Hand what has been freed back to the kernel after all."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)


def favor_short_requests() -> None:
    """Call it once everything is imported."""
    # A request takes the interpreter's lock several times, and by default waits 5 ms for each.
    sys.setswitchinterval(0.0002)
    gc.freeze()  # so that a full collection does not walk through every module
    gc.set_threshold(10_000)  # by when most of what requests allocate has been freed again


def stop_at_signal() -> threading.Event:
    """Set at SIGINT or SIGTERM. An interrupt inside polars could come out as any other error."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the handler may interrupt this one while it holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def give_way() -> None:
    """Let the processes that answer requests run first."""
    if hasattr(os, "nice"):
        os.nice(10)
