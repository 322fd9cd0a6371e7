"""Reading networks from Redis."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from notmf.backend import LeadMetrics, RollingMetrics, Step, rebuild
from notmf_service.errors import DamagedError, NotFoundError, ServiceError, UnavailableError
from notmf_service.state.network import Metadata, State
from notmf_service.steps.averaging import Samples
from notmf_service.store import codec
from notmf_service.store.activity import ActiveNetworks
from notmf_service.store.connection import NETWORKS, reaching_redis
from notmf_service.store.fields import METADATA, STEP_INDEX, StoredFields
from notmf_service.store.snapshot import (
    Manifest,
    Snapshot,
    decode_arrays,
    decode_metadata,
    decode_step_index,
)
from notmf_service.store.snapshot_cache import SnapshotCache

_STEPS_PER_CALL = 16
_IN_USE_SECONDS = 10


class Reader:
    """Keeps a cache of each network, and on every read checks that it is current."""

    def __init__(self, redis: Any, *, cached_bytes: float = math.inf, sums: bool = True) -> None:
        self._redis, self._cached_bytes = redis, cached_bytes
        self._new_cache = partial(SnapshotCache, budget=cached_bytes, sums=sums)
        self._caches: dict[str, SnapshotCache] = {}
        self._damaged_at: dict[str, bytes] = {}  # by network, a revision

    @reaching_redis()
    def names(self) -> list[str]:
        """Every network, and perhaps one that is being created or deleted at this moment."""
        return sorted(name.decode() for name in self._redis.smembers(NETWORKS))

    def active_networks(self) -> ActiveNetworks:
        return ActiveNetworks(self._redis)

    def fields(self, name: str) -> StoredFields:
        return StoredFields(self._redis, name)

    def metadata(self, name: str) -> Metadata:
        return decode_metadata(self.fields(name).get(METADATA)[0])

    def summary(self, name: str) -> State:
        """The metadata and the step index alone, which take no time to fetch and no room."""
        meta, step_index = self.fields(name).get(METADATA, STEP_INDEX)
        return State(decode_metadata(meta), step_index=decode_step_index(step_index))

    def accuracy(self, name: str) -> list[LeadMetrics]:
        """The running errors over closed steps, without fetching the rest of the forecaster."""
        fields = self.fields(name)
        while True:
            revision, manifest = fields.get("revision", "manifest")
            if not (part := Manifest.of({"manifest": manifest}).metrics()):
                return []
            latest, *blobs = fields.get("revision", *part.arrays)
            if all(blobs) or latest == revision:  # Otherwise a commit has just replaced them.
                arrays = decode_arrays(zip(part.arrays, blobs, strict=True))
                with codec.decoding("manifest"):
                    metrics: RollingMetrics = rebuild(part.outline, arrays)
                    return metrics.by_lead()

    def state(self, name: str) -> State:
        return self._snapshot(name).state

    def history(self, name: str, steps: Iterable[int]) -> codec.EncodedHistory:
        """The means of those of `steps` that hold any."""
        return codec.EncodedHistory(self._by_step(name, "means", steps))

    def scan(self, name: str, steps: range) -> Iterator[tuple[int, Step]]:
        """The same, with only a few steps in memory at a time."""
        for first in range(0, len(steps), _STEPS_PER_CALL):
            yield from self.history(name, steps[first : first + _STEPS_PER_CALL]).items()

    def samples(self, name: str, steps: Iterable[int]) -> dict[int, Samples]:
        samples = {}
        for step, blob in self._by_step(name, "samples", steps).items():
            with codec.decoding(f"samples/{step}"):
                samples[step] = codec.decode_samples(blob)
        return samples

    @contextmanager
    def noting_damage(self, name: str) -> Iterator[None]:
        """Damage in the large fields shows only on use, so it is remembered until a commit."""
        try:
            yield
        except DamagedError:
            with suppress(ServiceError):
                self._damaged_at[name] = self.fields(name).get("revision")[0]
            raise

    @contextmanager
    def reading(self, name: str, state: State) -> Iterator[None]:
        """Refuse a read of steps if a restore or a removal renumbered the segments meanwhile."""
        with self.noting_damage(name):
            yield
        if self.metadata(name).incarnation != state.meta.incarnation:
            raise UnavailableError(f"network {name!r} was replaced during the read: send it again")

    def has_met_damage(self, name: str) -> bool:
        noted = self._damaged_at
        return name in noted and noted[name] == self.fields(name).get("revision")[0]

    def cache(self, name: str) -> SnapshotCache:
        if not (cache := self._caches.get(name)):
            cache = self._caches.setdefault(name, self._new_cache(self.fields(name)))
            self.forget_unused()
        cache.used_at = time.monotonic()
        return cache

    def holds(self, name: str) -> bool:
        """Whether this process has been asked for the network's state."""
        return name in self._caches

    def forget(self, name: str) -> None:
        """Free the memory that a network takes in this process."""
        self._caches.pop(name, None)

    def forget_deleted(self) -> None:
        """The same for the networks that other processes have deleted."""
        for name in set(self._caches).difference(self.names()):
            self.forget(name)

    def forget_unused(self) -> None:
        """The same for those used longest ago, but never the latest, until the rest fit."""
        by_use = sorted(self._caches.copy().items(), key=lambda each: each[1].used_at)
        excess = sum(cache.size for _, cache in by_use) - self._cached_bytes
        for name, cache in by_use[:-1]:
            if excess > 0 and cache.used_at < time.monotonic() - _IN_USE_SECONDS:
                excess -= cache.size
                self.forget(name)

    def _snapshot(self, name: str) -> Snapshot:
        try:
            with self.noting_damage(name):
                return self.cache(name).current()
        except NotFoundError:
            self.forget(name)
            raise

    def _by_step(self, name: str, kind: str, steps: Iterable[int]) -> dict[int, bytes]:
        wanted = {f"{kind}/{step}": step for step in steps}
        found = self.fields(name).in_calls(list(wanted), at_once=_STEPS_PER_CALL)
        return {wanted[field]: blob for field, blob in found}
