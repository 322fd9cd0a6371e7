"""Reading networks from Redis."""

from collections.abc import Iterable
from typing import Any

from notmf_service.errors import NotFoundError
from notmf_service.steps.averaging import Samples
from notmf_service.steps.ledger import Ledger
from notmf_service.store import codec
from notmf_service.store.connection import NETWORKS, reaching_redis
from notmf_service.store.fields import StoredFields
from notmf_service.store.mirror import Mirror
from notmf_service.store.snapshot import Snapshot
from notmf_service.store.state import Facts, State

_STEPS_PER_CALL = 16


class Reader:
    """Keeps a mirror of each network, and on every read checks that it is current."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._mirrors: dict[str, Mirror] = {}

    @reaching_redis()
    def names(self) -> list[str]:
        """Every network, and perhaps one that is being created or deleted at this moment."""
        return sorted(name.decode() for name in self._redis.smembers(NETWORKS))

    def fields(self, name: str) -> StoredFields:
        return StoredFields(self._redis, name)

    def facts(self, name: str) -> Facts:
        return Facts.model_validate_json(self.fields(name).get("facts")[0])

    def inventory(self, name: str) -> State:
        """The facts and the ledger alone, which take no time to fetch and no room."""
        facts, ledger = self.fields(name).get("facts", "ledger")
        return State(Facts.model_validate_json(facts), ledger=Ledger(codec.decode_array(ledger)))

    def state(self, name: str) -> State:
        return self._snapshot(name).state

    def history(self, name: str, steps: Iterable[int]) -> codec.EncodedHistory:
        """The means of those of `steps` that hold any."""
        return codec.EncodedHistory(self._by_step(name, "means", steps))

    def samples(self, name: str, steps: Iterable[int]) -> dict[int, Samples]:
        blobs = self._by_step(name, "samples", steps)
        return {step: codec.decode_samples(blob) for step, blob in blobs.items()}

    def mirror(self, name: str) -> Mirror:
        return self._mirrors.get(name) or self._mirrors.setdefault(name, Mirror(self.fields(name)))

    def forget(self, name: str) -> None:
        """Free the memory that a network takes in this process."""
        self._mirrors.pop(name, None)

    def forget_deleted(self) -> None:
        """The same for the networks that other processes have deleted."""
        for name in set(self._mirrors).difference(self.names()):
            self.forget(name)

    def _snapshot(self, name: str) -> Snapshot:
        try:
            return self.mirror(name).current()
        except NotFoundError:
            self.forget(name)
            raise

    def _by_step(self, name: str, kind: str, steps: Iterable[int]) -> dict[int, bytes]:
        wanted = {f"{kind}/{step}": step for step in steps}
        found = self.fields(name).in_calls(list(wanted), at_once=_STEPS_PER_CALL)
        return {wanted[field]: blob for field, blob in found}
