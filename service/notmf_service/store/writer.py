"""Changing networks in Redis: one atomic commit, conditional on the revision that it follows."""

import random
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from importlib.resources import files
from itertools import chain
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import orjson

from notmf_service.errors import UnavailableError
from notmf_service.store import codec, transfer
from notmf_service.store.connection import NETWORKS, key, reaching_redis, transient_keys
from notmf_service.store.reader import Reader
from notmf_service.store.replication import replicated, require_writable
from notmf_service.store.snapshot import Snapshot
from notmf_service.store.state import Edit, State

T = TypeVar("T")

_COMMIT = files(__package__).joinpath("commit.lua").read_text()
_CONFIRM = files(__package__).joinpath("confirm.lua").read_text()
_CONTENTION_SECONDS = 60
_DELETE = b""


class Store(Reader):
    def __init__(self, redis: Any) -> None:
        super().__init__(redis)
        self._commit_script = redis.register_script(_COMMIT)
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
        # The list of names is on another shard. Adding before and after survives both a crash
        # between the two writes and a namesake's deletion.
        transfer.enlist(self._redis, name)
        created = self._commit(name, None, Edit(state), writer=secrets.token_hex(8), patience=0.001)
        transfer.enlist(self._redis, name)
        return created

    @reaching_redis()
    def delete(self, name: str) -> None:
        self.facts(name)
        replicated(self._redis, name, "UNLINK", key(name, "data"), *transient_keys(name))
        self._redis.srem(NETWORKS, name)
        if self._redis.exists(key(name, "data")):
            transfer.enlist(self._redis, name)
        self.forget(name)

    def install(self, name: str, fields: Iterator[tuple[str, bytes]], *, replace: bool) -> None:
        """Make these fields the network, all at once."""
        transfer.copy_in(self._redis, name, fields, replace=replace)
        self.forget(name)

    def transact(self, name: str, change: Callable[[State], tuple[Edit | None, T]]) -> T:
        """Commit the edit that `change` makes of the current state, and return its other result.

        If another process commits first, `change` is called again on the newer state.
        """
        writer = secrets.token_hex(8)
        with self._locks.setdefault(
            name, threading.Lock()
        ):  # spares threads a race they would lose
            deadline = time.monotonic() + _CONTENTION_SECONDS
            while (began := time.monotonic()) < deadline:
                snapshot = self._snapshot(name)
                edit, result = change(snapshot.state)
                patience = 0.5 + 3 * (time.monotonic() - began)
                if edit:
                    done = self._commit(name, snapshot, edit, writer=writer, patience=patience)
                else:
                    done = self._confirm(name, snapshot, writer=writer, patience=patience)
                if done:
                    return result
                time.sleep(random.uniform(0, 0.01))
        raise UnavailableError(f"other writers kept network {name!r} busy; send the request again")

    @reaching_redis()
    def _commit(
        self, name: str, previous: Snapshot | None, edit: Edit, *, writer: str, patience: float
    ) -> bool:
        snapshot = Snapshot.of(edit.state.totalled(), secrets.token_hex(6), previous)
        header = [
            previous.revision if previous else "",
            snapshot.revision,
            writer,
            int(patience * 1000),
        ]
        keys = [key(name, "data"), key(name, "turn")]
        args = [*header, *chain.from_iterable(_fields(snapshot, previous, edit).items())]
        if self._redis.wait_replicas:
            landed = replicated(self._redis, name, "EVAL", _COMMIT, len(keys), *keys, *args)
        else:
            landed = self._commit_script(keys=keys, args=args)
        if landed:
            self._snapshots[name] = snapshot
        return bool(landed)

    @reaching_redis()
    def _confirm(self, name: str, snapshot: Snapshot, *, writer: str, patience: float) -> bool:
        """A retried batch changes nothing, yet its first try may not have reached the replicas."""
        if not self._redis.wait_replicas:
            return True
        keys = [key(name, "data"), key(name, "turn")]
        args = [snapshot.revision, writer, int(patience * 1000)]
        return bool(replicated(self._redis, name, "EVAL", _CONFIRM, len(keys), *keys, *args))


def _fields(snapshot: Snapshot, previous: Snapshot | None, edit: Edit) -> dict[str, bytes]:
    """The fields of the network's hash that differ from the previous revision's."""
    fields = {
        "format": b"%d" % codec.FORMAT,
        "facts": snapshot.state.facts.model_dump_json().encode(),
        "manifest": orjson.dumps(snapshot.manifest),
    }
    if previous:
        fields |= dict.fromkeys(previous.arrays.keys() - snapshot.arrays.keys(), _DELETE)
    for name, array in snapshot.written().items():
        fields[name] = codec.encode_array(array)
    for step, means in edit.means.items():
        fields[f"means/{step}"] = codec.encode_means(means) if means else _DELETE
    for step, samples in edit.samples.items():
        fields[f"samples/{step}"] = codec.encode_samples(samples) if samples else _DELETE
    return fields
