"""The fit worker: watches every network, and fits those that are due, one at a time."""

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from notmf.factorization.placement import Placement, on_threads
from notmf.threads import Progress
from notmf_service.errors import ConflictError, NotFoundError, UnavailableError
from notmf_service.networks.fitting import fit, give_up
from notmf_service.networks.schedule import is_due
from notmf_service.store.connection import connect
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RENEW_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_DAMAGE_RETRY_SECONDS = 60
_MOST_DEATHS = 3


def run_worker(redis_url: str, stop: threading.Event, *, placement: Placement = on_threads) -> None:
    """Work until `stop` is set, through any outage of the store and past any damaged network."""
    worker = secrets.token_hex(8)
    resting_until: dict[str, float] = {}
    with connect(redis_url) as redis:
        store, leases = Store(redis), Leases(redis)
        while not stop.wait(_POLL_SECONDS):
            try:
                leases.announce_worker()
                names = store.names()
            except UnavailableError as error:
                log.warning("%s", error)
                stop.wait(_RETRY_SECONDS)
                continue
            for name in names:
                if stop.is_set() or time.monotonic() < resting_until.get(name, 0):
                    continue
                try:
                    _tend(store, leases, name, worker, stop, placement)
                except UnavailableError as error:
                    log.warning("%s: %s", name, error)
                    resting_until[name] = time.monotonic() + _RETRY_SECONDS
                except Exception:
                    log.exception("cannot tend %s; if it is damaged, restore a backup", name)
                    resting_until[name] = time.monotonic() + _DAMAGE_RETRY_SECONDS
                store.forget(name)


def _tend(
    store: Store,
    leases: Leases,
    name: str,
    worker: str,
    stop: threading.Event,
    placement: Placement,
) -> None:
    with suppress(NotFoundError, ConflictError):  # deleted or emptied meanwhile, or a newer format
        if not (is_due(store.facts(name)) and leases.hold(name, worker)):
            return
        with _renewing(leases, name, worker, stop) as progress:
            if not is_due(store.facts(name)):  # the lease's last holder may have just finished
                return
            if (deaths := leases.begin_fit(name, worker)) >= _MOST_DEATHS:
                reason = (
                    f"{deaths} workers in a row died during this fit, probably out of memory: "
                    "give the worker more, or lower `window` or `rank`, then ask for a fit"
                )
                log.error("%s: %s", name, reason)
                give_up(store, name, reason)
            else:
                log.info("fitting %s", name)
                fit(store, name, progress, placement=placement)
                log.info("finished fitting %s", name)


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
