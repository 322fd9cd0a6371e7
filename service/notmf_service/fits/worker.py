"""The fit worker: watches the networks, and fits those that are due, one at a time."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from notmf.backend import Cluster, Progress
from notmf_service.errors import ConflictError, DamagedError, NotFoundError, UnavailableError
from notmf_service.fits.fitting import fit, give_up
from notmf_service.fits.schedule import is_due
from notmf_service.store.connection import connect
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RENEW_SECONDS = 0.5
_RETRY_SECONDS = 1.0
_DAMAGE_RETRY_SECONDS = 60
_MOST_DEATHS = 3


def run_worker(
    redis_url: str,
    stop: threading.Event,
    *,
    cluster: Cluster | None = None,
    after_fit: Callable[[], object] = lambda: None,
) -> None:
    """Work until `stop` is set, through any outage of the store and past any damaged network."""
    resting_until: dict[str, float] = {}
    with connect(redis_url) as redis:
        worker = _Worker(Store(redis, sums=False), Leases(redis), stop, cluster, after_fit)
        active = worker.store.active_networks()
        while not stop.wait(_POLL_SECONDS):
            try:
                worker.leases.announce_worker()
                names = active.names()
            except UnavailableError as error:
                log.warning("%s", error)
                stop.wait(_RETRY_SECONDS)
                continue
            for name in names:
                if stop.is_set() or time.monotonic() < resting_until.get(name, 0):
                    continue
                try:
                    if worker.fit_if_due(name):
                        active.keep(name)  # Check again, in case the worker fitting it dies.
                except UnavailableError as error:
                    active.keep(name)
                    log.warning("%s: %s", name, error)
                    resting_until[name] = time.monotonic() + _RETRY_SECONDS
                except DamagedError as error:
                    log.error("%s: %s", name, error)
                    resting_until[name] = time.monotonic() + _DAMAGE_RETRY_SECONDS
                except (NotFoundError, ConflictError):
                    pass  # deleted or emptied, or of a newer format
                except Exception:
                    log.exception("cannot fit %s; if it is damaged, restore a backup", name)
                    resting_until[name] = time.monotonic() + _DAMAGE_RETRY_SECONDS


@dataclass(frozen=True)
class _Worker:
    store: Store
    leases: Leases
    stop: threading.Event
    cluster: Cluster | None
    after_fit: Callable[[], object]
    token: str = field(default_factory=lambda: secrets.token_hex(8))

    def fit_if_due(self, name: str) -> bool:
        """Fit the network if a fit is due and no other worker has it. True if a fit was due."""
        if not is_due(self.store.metadata(name)):
            return False
        if not self.leases.hold(name, self.token):
            return True
        try:
            with _renewing(self.leases, name, self.token, self.stop) as progress:
                if is_due(self.store.metadata(name)):  # the last holder may have just finished
                    self._fit(name, progress)
        finally:
            self.store.forget(name)
            self.after_fit()
        return True

    def _fit(self, name: str, progress: Progress) -> None:
        if (deaths := self.leases.begin_fit(name, self.token)) >= _MOST_DEATHS:
            reason = (
                f"{deaths} workers in a row died during this fit, probably out of memory: "
                "give the worker more, or lower `window` or `rank`, then ask for a fit"
            )
            log.error("%s: %s", name, reason)
            give_up(self.store, name, reason)
        else:
            log.info("fitting %s", name)
            try:
                fit(self.store, name, progress, cluster=self.cluster)
            except DamagedError as error:  # Record the failure, so that waiting clients see it.
                give_up(self.store, name, str(error))
                raise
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
