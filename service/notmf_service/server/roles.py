"""What an API process and a fit worker do.

Each imports its own stack when it starts, which keeps the supervisor small.
"""

import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from notmf_service.config import ServerConfig
from notmf_service.server.logs import log_to_stderr as log_to_stderr

DRAIN_SECONDS = 8  # Under the ten seconds that container runtimes allow before they kill.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def answer_requests(config: ServerConfig, listener: socket.socket) -> None:
    _settle_in()

    import uvicorn

    from notmf_service.api import create_app

    options = uvicorn.Config(
        create_app(config),
        log_config=None,
        log_level="warning",
        access_log=False,
        ws="none",
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    uvicorn.Server(options).run(sockets=[listener])


def work(redis_url: str) -> None:
    """Run fits until SIGINT or SIGTERM."""
    _settle_in()

    from notmf_service.networks.worker import run_worker

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the handler may interrupt this one while it holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    run_worker(redis_url, stop)


@contextmanager
def pooled_metrics() -> Iterator[None]:
    """API processes started in this block count into one directory, so any can report for all."""
    with TemporaryDirectory(prefix="notmf-metrics-") as directory:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = directory
        try:
            yield
        finally:
            del os.environ["PROMETHEUS_MULTIPROC_DIR"]


def _settle_in() -> None:
    # The library uses threads of its own. Read once by BLAS, this spares it idle pools.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    log_to_stderr()
    if supervisor := multiprocessing.parent_process():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the supervisor's to act on.
        threading.Thread(target=_exit_with, args=[supervisor], daemon=True).start()


def _exit_with(supervisor: multiprocessing.process.BaseProcess) -> None:
    """Free the port at once if the supervisor is killed. Commits are atomic, so this is safe."""
    supervisor.join()
    os._exit(1)
