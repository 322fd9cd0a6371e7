"""Reading networks from Redis. Each is one hash; `docs/architecture.md` lists its fields."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from notmf_service.errors import NotFoundError
from notmf_service.steps.averaging import Samples
from notmf_service.steps.ledger import Ledger
from notmf_service.store import codec
from notmf_service.store.connection import NETWORKS, key, reaching_redis
from notmf_service.store.mirror import Mirror
from notmf_service.store.state import Facts, State

PROGRESS = "revision", "upload"
"""The fields that tell the revision, and what has arrived of a commit that comes in parts."""

_STEPS_PER_CALL = 16  # so that a large read never holds the server for long


class Reader:
    """Keeps a mirror of each network, and on every read checks that it is current."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._mirrors: dict[str, Mirror] = {}

    @reaching_redis()
    def names(self) -> list[str]:
        """Every network, and perhaps one that is being created or deleted at this moment."""
        return sorted(name.decode() for name in self._redis.smembers(NETWORKS))

    def facts(self, name: str) -> Facts:
        return Facts.model_validate_json(self.fields(name, "facts")[0])

    def inventory(self, name: str) -> State:
        """The facts and the ledger alone, which take no time to fetch and no room."""
        facts, ledger = self.fields(name, "facts", "ledger")
        return State(Facts.model_validate_json(facts), ledger=Ledger(codec.decode_array(ledger)))

    def state(self, name: str) -> State:
        return self.mirror(name).current().state

    def mirror(self, name: str) -> Mirror:
        if mirror := self._mirrors.get(name):
            return mirror
        return self._mirrors.setdefault(name, Mirror(partial(self.fields, name)))

    def history(self, name: str, steps: Iterable[int]) -> codec.EncodedHistory:
        """The means of those of `steps` that hold any."""
        return codec.EncodedHistory(self._by_step(name, "means", steps))

    def samples(self, name: str, steps: Iterable[int]) -> dict[int, Samples]:
        blobs = self._by_step(name, "samples", steps)
        return {step: codec.decode_samples(blob) for step, blob in blobs.items()}

    def forget(self, name: str) -> None:
        """Free the memory that a network takes in this process."""
        self._mirrors.pop(name, None)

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
