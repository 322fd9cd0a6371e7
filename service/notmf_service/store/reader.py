"""Reading networks from Redis. Each is one hash; `docs/architecture.md` lists its fields."""

import threading
from collections.abc import Iterable
from typing import Any
from weakref import WeakValueDictionary

from notmf.records import Arrays
from notmf_service.errors import NotFoundError
from notmf_service.steps.averaging import Samples
from notmf_service.store import codec
from notmf_service.store.connection import NETWORKS, key, reaching_redis
from notmf_service.store.snapshot import LISTING, Manifest, Snapshot
from notmf_service.store.state import Facts, State

_STEPS_PER_CALL, _ARRAYS_PER_CALL = 16, 8  # so that a large read never holds the server for long


class Reader:
    """Keeps the last snapshot of each network, and on every read checks that it is current."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._snapshots: dict[str, Snapshot] = {}
        self._offered: dict[str, Snapshot] = {}  # by a commit of this process that is under way
        self._fetching: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()

    @reaching_redis()
    def names(self) -> list[str]:
        """Every network, and perhaps one that is being created or deleted at this moment."""
        return sorted(name.decode() for name in self._redis.smembers(NETWORKS))

    def facts(self, name: str) -> Facts:
        return Facts.model_validate_json(self.fields(name, "facts")[0])

    def state(self, name: str) -> State:
        return self._snapshot(name).state

    def held(self, name: str, revision: bytes | None) -> State | None:
        """The state at a revision, if this process has it. Redis is not asked."""
        return snapshot.state if (snapshot := self._at(name, revision)) else None

    def history(self, name: str, steps: Iterable[int]) -> codec.EncodedHistory:
        """The means of those of `steps` that hold any."""
        return codec.EncodedHistory(self._by_step(name, "means", steps))

    def samples(self, name: str, steps: Iterable[int]) -> dict[int, Samples]:
        blobs = self._by_step(name, "samples", steps)
        return {step: codec.decode_samples(blob) for step, blob in blobs.items()}

    def forget(self, name: str) -> None:
        """Free the memory that a network takes in this process."""
        self._snapshots.pop(name, None)

    def _snapshot(self, name: str) -> Snapshot:
        if snapshot := self._if_current(name):
            return snapshot
        lock = self._fetching.setdefault(name, threading.Lock())
        with lock:  # so that one thread fetches for all
            return self._if_current(name) or self._fetched(name)

    def _if_current(self, name: str) -> Snapshot | None:
        if name not in self._snapshots:
            return None
        return self._at(name, self.fields(name, "revision")[0])

    def _at(self, name: str, revision: bytes | None) -> Snapshot | None:
        for snapshot in self._offered.get(name), self._snapshots.get(name):
            if snapshot and snapshot.revision.encode() == revision:
                return snapshot
        return None

    def _fetched(self, name: str) -> Snapshot:
        """Fetch the arrays that are new, until one reply brings the last ones and the listing."""
        cached = self._snapshots.get(name)
        arrays = dict(cached.arrays) if cached else {}
        wanted: list[str] = []
        while True:
            revision, *blobs = self.fields(name, "revision", *LISTING, *wanted)
            listing = dict(zip(LISTING, blobs, strict=False))
            arrays |= _decoded(wanted, blobs[len(LISTING) :])
            listed = Manifest.of(listing).arrays
            if not (missing := [field for field in listed if field not in arrays]):
                break
            if lost := set(missing) & set(wanted):
                raise LookupError(f"network {name!r} is damaged: it has no field {lost.pop()}")
            bulk, wanted = missing[:-_ARRAYS_PER_CALL], missing[-_ARRAYS_PER_CALL:]
            for first in range(0, len(bulk), _ARRAYS_PER_CALL):
                some = bulk[first : first + _ARRAYS_PER_CALL]
                arrays |= _decoded(some, self.fields(name, *some))
        snapshot = Snapshot.assembled(revision.decode(), listing, arrays, cached)
        self._snapshots[name] = snapshot
        return snapshot

    def _by_step(self, name: str, kind: str, steps: Iterable[int]) -> dict[int, bytes]:
        wanted = list(steps)
        found: dict[int, bytes] = {}
        for first in range(0, len(wanted), _STEPS_PER_CALL):
            some = wanted[first : first + _STEPS_PER_CALL]
            blobs = self.fields(name, *(f"{kind}/{step}" for step in some))
            found |= {step: blob for step, blob in zip(some, blobs, strict=True) if blob}
        return found

    @reaching_redis()
    def fields(self, name: str, *fields: str) -> list[bytes]:
        """Fields as they are stored, all of one moment."""
        stored_format, *values = self._redis.hmget(key(name, "data"), "format", *fields)
        if stored_format is None:
            self.forget(name)
            raise NotFoundError(
                f"there is no network {name!r}: create it with PUT /v1/networks/{name}"
            )
        codec.require_format(int(stored_format))
        return list(values)


def _decoded(fields: list[str], blobs: list[bytes]) -> Arrays:
    """Less those that a commit has deleted in the meantime."""
    return {f: codec.decode_array(blob) for f, blob in zip(fields, blobs, strict=True) if blob}
