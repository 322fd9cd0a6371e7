"""Changing networks in Redis: creating, deleting, and retrying until a commit lands."""

import math
import random
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from notmf_service.errors import DamagedError, UnavailableError
from notmf_service.state.network import State
from notmf_service.store import transfer
from notmf_service.store.activity import ActivityMarker
from notmf_service.store.alert_store import DELIVERY_SECONDS, AlertStore
from notmf_service.store.commit import Commit, CommitAttempt, is_current
from notmf_service.store.connection import (
    LAST_EVENTS,
    NETWORKS,
    key,
    reaching_redis,
    replicated,
    require_writable,
    script,
    transient_keys,
)
from notmf_service.store.reader import Reader
from notmf_service.store.snapshot import Snapshot

T = TypeVar("T")

_CONTENTION_SECONDS = 60
_DELETE = script("delete")


class Store(Reader):
    def __init__(self, redis: Any, *, cached_bytes: float = math.inf, sums: bool = True) -> None:
        super().__init__(redis, cached_bytes=cached_bytes, sums=sums)
        self._activity = ActivityMarker(redis)
        self.alerts = AlertStore(redis, self._activity)
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()

    @reaching_redis()
    def ping(self) -> None:
        """Raise unless a commit could land, on whichever shard."""
        require_writable(self._redis)

    @reaching_redis()
    def create(self, name: str, state: State) -> bool:
        """False if the network is there already."""
        if self._redis.exists(key(name, "data")):
            return False
        self._redis.require_room()
        # The list of names is on another shard. Adding before and after survives both a crash
        # between the two writes and a namesake's deletion.
        transfer.register(self._redis, name)
        attempt = CommitAttempt(self._redis, name, writer=secrets.token_hex(8), ttl=0.001)
        created = self._commit(attempt, None, Commit(state))
        transfer.register(self._redis, name)
        return created

    @reaching_redis()
    def delete(self, name: str) -> None:
        with suppress(DamagedError):
            self.fields(name).get()  # Refuses a missing network, and a newer format.
        last_events = self.alerts.closing_all(name)
        keys = key(name, LAST_EVENTS), key(name, "data"), *transient_keys(name)
        replicated(
            self._redis, name, "EVAL", _DELETE, len(keys), *keys, last_events, DELIVERY_SECONDS
        )
        self._redis.srem(NETWORKS, name)
        self._activity.clear(name)
        if last_events:
            self._activity.mark(name)  # so that webhooks get them
        if self._redis.exists(key(name, "data")):
            transfer.register(self._redis, name)
        self.forget(name)

    def install(self, name: str, fields: Iterator[tuple[str, bytes]], *, replace: bool) -> None:
        """Make these fields the network, all at once."""
        transfer.copy_in(self._redis, name, fields, replace=replace)
        self._activity.mark(name)
        self.forget(name)

    def transact(self, name: str, change: Callable[[State], tuple[Commit | None, T]]) -> T:
        """Commit what `change` makes of the current state, and return its other result.

        If another process commits first, `change` is called again on the newer state. It may have
        read steps of that commit, so neither its commit, nor its result, nor its error counts.
        """
        redis, writer = self._redis, secrets.token_hex(8)
        lock = self._locks.setdefault(name, threading.Lock())
        with lock, ExitStack() as claims:  # The lock spares threads a race that they would lose.
            deadline, last_try = time.monotonic() + _CONTENTION_SECONDS, 0.0
            while (began := time.monotonic()) < deadline:
                snapshot = self._snapshot(name)
                try:
                    commit, result = change(snapshot.state)
                except Exception as error:
                    if isinstance(error, UnavailableError) or is_current(redis, name, snapshot):
                        raise
                    continue
                # A writer that was too slow for its last claim gets a longer one.
                ttl = 0.5 + 3 * max(time.monotonic() - began, min(last_try, 3))
                attempt = CommitAttempt(redis, name, writer, ttl)
                if self._commit(attempt, snapshot, commit) if commit else attempt.confirm(snapshot):
                    if commit:
                        claims.pop_all()  # The commit has ended the claim.
                    return result
                if not last_try:
                    claims.callback(attempt.abandon)
                last_try = time.monotonic() - began
                while attempt.is_taken() and time.monotonic() < deadline:
                    time.sleep(random.uniform(0, 0.01))
        raise UnavailableError(f"other writers kept network {name!r} busy; send the request again")

    def _commit(self, attempt: CommitAttempt, previous: Snapshot | None, commit: Commit) -> bool:
        state, revision = commit.state.with_totals(), secrets.token_hex(6)
        if not previous or previous.state.meta.version != state.meta.version:
            state = replace(state, meta=state.meta.replace(version_token=revision))
        snapshot = Snapshot.of(state, revision, previous)
        send = partial(attempt.send, previous, snapshot, commit)
        self._activity.mark(attempt.name)
        return self.cache(attempt.name).commit(snapshot, send)
