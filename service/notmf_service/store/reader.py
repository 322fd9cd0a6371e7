"""Reading networks from Redis. Each is one hash; `docs/architecture.md` lists its fields."""

from collections.abc import Iterable
from typing import Any

import orjson

from notmf_service.errors import NotFoundError
from notmf_service.steps.averaging import Samples
from notmf_service.store import codec
from notmf_service.store.connection import NETWORKS, key, reaching_redis
from notmf_service.store.snapshot import Manifest, Snapshot
from notmf_service.store.state import Facts, State

_FIELDS_PER_CALL = 64  # so that a large read never holds the server for long


class Reader:
    """Keeps the last snapshot of each network, and on every read checks that it is current."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._snapshots: dict[str, Snapshot] = {}

    @reaching_redis()
    def names(self) -> list[str]:
        """Every network, and perhaps one that is being created or deleted at this moment."""
        return sorted(name.decode() for name in self._redis.smembers(NETWORKS))

    def facts(self, name: str) -> Facts:
        return Facts.model_validate_json(self.fields(name, "facts")[0])

    def state(self, name: str) -> State:
        return self._snapshot(name).state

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
        cached = self._snapshots.get(name)
        if cached and cached.revision.encode() == self.fields(name, "revision")[0]:
            return cached

        # Each array arrives with the manifest of its moment. Ask again until all are of one moment.
        arrays = dict(cached.arrays) if cached else {}
        stamps = dict(cached.manifest.stamps) if cached else {}
        wanted: list[str] = []
        while True:
            revision, facts, listing, *blobs = self.fields(
                name, "revision", "facts", "manifest", *wanted
            )
            manifest = Manifest(**orjson.loads(listing))
            for part, blob in zip(wanted, blobs, strict=True):
                if part in manifest.stamps:
                    arrays[part], stamps[part] = codec.decode_array(blob), manifest.stamps[part]
            stale = [part for part, stamp in manifest.stamps.items() if stamps.get(part) != stamp]
            if not stale:
                break
            # Those never seen go first: they are the ones that writers seldom change.
            wanted = sorted(stale, key=stamps.__contains__)[:_FIELDS_PER_CALL]

        current = {part: arrays[part] for part in manifest.stamps}
        self._snapshots[name] = snapshot = Snapshot.assembled(
            revision.decode(), Facts.model_validate_json(facts), manifest, current, cached
        )
        return snapshot

    def _by_step(self, name: str, kind: str, steps: Iterable[int]) -> dict[int, bytes]:
        wanted = list(steps)
        found: dict[int, bytes] = {}
        for first in range(0, len(wanted), _FIELDS_PER_CALL):
            some = wanted[first : first + _FIELDS_PER_CALL]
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
