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
from functools import partial
from importlib.util import find_spec
from tempfile import TemporaryDirectory

from notmf_service.config import ServerConfig
from notmf_service.errors import InvalidInputError
from notmf_service.server import runtime
from notmf_service.server.logs import log_to_stderr

DRAIN_SECONDS = 8  # Under the ten seconds that container runtimes allow before they kill.
# A load balancer must be the one to close an idle connection, or it may send into a closing one
# and answer 502. Google Cloud's waits 600 seconds.
KEEP_ALIVE_SECONDS = 620


def answer_requests(config: ServerConfig, listener: socket.socket) -> None:
    _settle_in()

    import uvicorn

    from notmf_service.api import create_app

    options = uvicorn.Config(
        create_app(config),
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=DRAIN_SECONDS,
    )
    runtime.favor_short_requests()
    uvicorn.Server(options).run(sockets=[listener])


def work(redis_url: str, scheduler: str | None) -> None:
    """Run fits until SIGINT or SIGTERM."""
    require_dask(scheduler)
    runtime.give_way()
    _settle_in()

    from notmf_service.fits.worker import run_worker

    stop = runtime.stop_at_signal()
    run = partial(run_worker, redis_url, stop, after_fit=runtime.release_memory)
    if scheduler:
        from notmf_service.fits.dask_executor import on_dask

        run(cluster=partial(on_dask, scheduler))
    else:
        run()


def require_dask(scheduler: str | None) -> None:
    """Fail at the start, where a person is watching, and not at the first fit."""
    if scheduler and not find_spec("distributed"):
        raise InvalidInputError(
            "Fitting on Dask needs the `dask` extra: pip install 'notmf[dask]', "
            "or drop --scheduler (NOTMF_SCHEDULER)."
        )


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
    runtime.tune_for_arrays()
    log_to_stderr()
    if supervisor := multiprocessing.parent_process():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the supervisor's to act on.
        threading.Thread(target=_exit_with, args=[supervisor], daemon=True).start()


def _exit_with(supervisor: multiprocessing.process.BaseProcess) -> None:
    """Free the port at once if the supervisor is killed. Commits are atomic, so this is safe."""
    supervisor.join()
    os._exit(1)
