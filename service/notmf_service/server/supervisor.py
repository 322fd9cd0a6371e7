"""Start the store, the API processes and the fit worker; keep them running; stop them in order."""

import logging
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from typing import NoReturn

import httpx

from notmf_service.config import ServerConfig
from notmf_service.errors import UnavailableError
from notmf_service.server.listener import listen, local_url
from notmf_service.server.logs import log_to_stderr
from notmf_service.server.roles import DRAIN_SECONDS, answer_requests, require_dask, work
from notmf_service.store.checks import immovable_networks, risks
from notmf_service.store.embedded.server import embedded_store

logger = logging.getLogger(__name__)

_SPAWN = multiprocessing.get_context("spawn")  # Polars' threads do not survive a fork.
_RESTART_PAUSE_SECONDS = 1
_SIZE_CHECK_SECONDS = 3600


class _Child:
    def __init__(self, name: str, role: Callable[[], None]) -> None:
        self.name = name
        self._role = role
        self.start()

    def start(self) -> None:
        self.process = _SPAWN.Process(target=self._role, name=self.name)
        self.process.start()


@dataclass(frozen=True)
class Service:
    url: str
    _children: list[_Child]

    def supervise(self) -> NoReturn:
        """Replace any child that ends, until interrupted."""
        while True:
            wait([child.process.sentinel for child in self._children])
            time.sleep(_RESTART_PAUSE_SECONDS)
            for child in self._children:
                if (status := child.process.exitcode) is not None:
                    logger.warning("The %s ended with status %d; restarting", child.name, status)
                    child.start()


@contextmanager
def running_service(config: ServerConfig) -> Iterator[Service]:
    """Yield the service once it answers requests."""
    if config.fit_worker:
        require_dask(config.scheduler)
    log_to_stderr()
    with ExitStack() as stack:
        listener = stack.enter_context(listen(config.host, config.port))
        for risk in risks(config.redis_url) if config.redis_url else []:
            logger.warning("%s", risk)
        if config.redis_url:
            stack.enter_context(_warning_of_sizes(config.redis_url))
        redis_url = config.redis_url or stack.enter_context(embedded_store(config.data_dir))
        config = config.model_copy(update={"redis_url": redis_url})

        children: list[_Child] = []
        stack.callback(_stop, children)
        stack.callback(listener.close)  # First, so that a draining service refuses newcomers.
        for _ in range(config.workers):
            children.append(_Child("API process", partial(answer_requests, config, listener)))
        if config.fit_worker:
            children.append(_Child("fit worker", partial(work, redis_url, config.scheduler)))

        url = local_url(listener)
        _await_answer(url, children)
        yield Service(url, children)


@contextmanager
def _warning_of_sizes(redis_url: str) -> Iterator[None]:
    """Now and again later, since networks grow."""
    leaving = threading.Event()

    def warn() -> None:
        while not leaving.is_set():
            for warning in immovable_networks(redis_url):
                logger.warning("%s", warning)
            leaving.wait(_SIZE_CHECK_SECONDS)

    threading.Thread(target=warn, daemon=True).start()
    try:
        yield
    finally:
        leaving.set()


def _await_answer(url: str, children: list[_Child]) -> None:
    with httpx.Client(base_url=url, timeout=1, trust_env=False) as http:
        while all(child.process.is_alive() for child in children):
            with suppress(httpx.TransportError):
                http.get("/healthz")
                return
    raise UnavailableError("The service could not start; the lines above say why.")


def _stop(children: list[_Child]) -> None:
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + DRAIN_SECONDS
    for child in children:
        child.process.join(max(0, deadline - time.monotonic()))
        child.process.kill()
        child.process.join()
