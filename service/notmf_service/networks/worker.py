"""The fit worker: watches every network, and fits those that are due, one at a time."""

import logging
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from notmf.streaming.factors import Progress
from notmf_service.errors import ConflictError, NotFoundError, UnavailableError
from notmf_service.networks.fitting import fit
from notmf_service.networks.schedule import is_due
from notmf_service.store.connection import connect
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RENEW_SECONDS = 0.5
_RETRY_SECONDS = 1.0


def run_worker(redis_url: str, stop: threading.Event) -> None:
    """Work until `stop` is set, through any outage of the store."""
    with connect(redis_url) as redis:
        store, leases = Store(redis), Leases(redis)
        while not stop.is_set():
            try:
                leases.announce_worker()
                for name in store.names():
                    _tend(store, leases, name, stop)
                stop.wait(_POLL_SECONDS)
            except UnavailableError as error:
                log.warning("%s", error)
                stop.wait(_RETRY_SECONDS)


def _tend(store: Store, leases: Leases, name: str, stop: threading.Event) -> None:
    holder = secrets.token_hex(8)
    with suppress(NotFoundError, ConflictError):  # deleted or emptied meanwhile, or a newer format
        if not (is_due(store.facts(name)) and leases.hold(name, holder)):
            return
        with _renewing(leases, name, holder, stop) as progress:
            if is_due(store.facts(name)):  # the lease's last holder may have just finished
                log.info("fitting %s", name)
                fit(store, name, progress)
    store.forget(name)


@contextmanager
def _renewing(leases: Leases, name: str, holder: str, stop: threading.Event) -> Iterator[Progress]:
    """Keep a lease alive, and yield the callback through which a fit reports and is stopped."""
    done, finished = 0.0, threading.Event()

    def report(share: float) -> None:
        nonlocal done
        done = round(share, 2)
        if stop.is_set():
            raise UnavailableError(f"stopping: the fit of {name} is left to the next worker")

    def renew() -> None:
        while not finished.wait(_RENEW_SECONDS):
            with suppress(UnavailableError):
                leases.announce_worker()
                leases.hold(name, holder, done)

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        finished.set()
        thread.join()
        leases.release(name, holder)
