"""One atomic commit, conditional on the revision that it follows.

A large one goes in parts, so that Redis answers other clients in between and buffers little.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import orjson
from redis import ResponseError

from notmf_service.state.network import State
from notmf_service.steps.averaging import Means, Samples
from notmf_service.store import codec
from notmf_service.store.connection import CLAIM, key, reaching_redis, replicated, script
from notmf_service.store.fields import METADATA, STEP_INDEX
from notmf_service.store.snapshot import Snapshot
from notmf_service.store.topologies import FAILURES

_COMMIT, _CONFIRM, _ABANDON = map(script, ["commit", "confirm", "abandon"])
_PART_BYTES = 2**20
_DELETE = b""


@dataclass(frozen=True)
class Commit:
    """The next state, and the steps to write with it. A step given as None is deleted."""

    state: State
    means: Mapping[int, Means | None] = field(default_factory=dict)
    samples: Mapping[int, Samples | None] = field(default_factory=dict)
    on_sending: Callable[[], object] = lambda: None  # for work that can overlap the wait for Redis


@dataclass(frozen=True)
class CommitAttempt:
    """One try of a writer at a network. It fails if another writer was first, or has the claim."""

    redis: Any
    name: str
    writer: str
    ttl: float  # the seconds for which other writers will wait for this one

    @reaching_redis()
    def send(self, previous: Snapshot | None, snapshot: Snapshot, commit: Commit) -> bool:
        header = [previous.revision if previous else "", snapshot.revision, *self._claim]
        parts = _parts(_new_arrays(previous, snapshot), _the_rest(previous, snapshot, commit))
        deleting = bool(commit.means) and not any(commit.means.values())
        for number, (fields, is_last) in enumerate(parts):
            args = [*header, number, int(is_last), *chain.from_iterable(fields.items())]
            try:
                self.redis.require_room(sum(map(len, fields.values())), deleting=deleting)
                if not number:
                    commit.on_sending()
                if not self._run(_COMMIT, args, wait=is_last):
                    return False
            except ResponseError:  # It is there, and refuses: perhaps for want of room.
                self.abandon()
                raise
        return True

    @reaching_redis()
    def confirm(self, snapshot: Snapshot) -> bool:
        """Whether a verdict of "nothing to change" holds: another writer's steps can mislead it.

        A retried batch also waits here for the replicas, which its first try may not have reached.
        """
        if not self.redis.wait_replicas and is_current(self.redis, self.name, snapshot):
            return True  # without a write, which a full server would refuse
        return self._run(_CONFIRM, [snapshot.revision, *self._claim], wait=True)

    def abandon(self) -> None:
        with suppress(*FAILURES):  # The claim lapses anyway, and the next commit clears the parts.
            self._run(_ABANDON, [self.writer], wait=False)

    @reaching_redis()
    def is_taken(self) -> bool:
        return self.redis.get(key(self.name, CLAIM)) not in (None, self.writer.encode())

    @property
    def _claim(self) -> tuple[str, int]:
        return self.writer, int(self.ttl * 1000)

    def _run(self, source: str, args: list[Any], *, wait: bool) -> bool:
        command = "EVAL", source, 2, key(self.name, "data"), key(self.name, CLAIM), *args
        if wait:
            return bool(replicated(self.redis, self.name, *command))
        return bool(self.redis.execute_command(*command))


@reaching_redis()
def is_current(redis: Any, name: str, snapshot: Snapshot) -> bool:
    revision: bytes | None = redis.hget(key(name, "data"), "revision")
    return revision == snapshot.revision.encode()


def _parts(
    arrays: Iterable[tuple[str, bytes]], rest: Mapping[str, bytes]
) -> Iterator[tuple[dict[str, bytes], bool]]:
    """Fields to send together, and whether they are the last."""
    part: dict[str, bytes] = {}
    size = 0
    for name, blob in arrays:
        if part and size + len(blob) > _PART_BYTES:
            yield part, False
            part, size = {}, 0
        part[name], size = blob, size + len(blob)
    yield {**part, **rest}, True


def _new_arrays(previous: Snapshot | None, snapshot: Snapshot) -> Iterator[tuple[str, bytes]]:
    stream = snapshot.state.stream
    lasting = set(map(id, stream.long_lived_tables() if stream else []))
    for name, array in snapshot.arrays.items():
        if not (previous and name in previous.arrays):
            encode = codec.encode_sums if id(array) in lasting else codec.encode_array
            yield name, encode(array)


def _the_rest(previous: Snapshot | None, snapshot: Snapshot, commit: Commit) -> dict[str, bytes]:
    """The fields that readers see at once, and so must change together."""
    fields = {
        "format": b"%d" % codec.FORMAT,
        METADATA: snapshot.state.meta.model_dump_json().encode(),
        STEP_INDEX: codec.encode_rising(snapshot.state.step_index.table),
        "manifest": orjson.dumps(snapshot.manifest),
    }
    if previous:
        fields |= dict.fromkeys(previous.arrays.keys() - snapshot.arrays.keys(), _DELETE)
    for step, means in commit.means.items():
        fields[f"means/{step}"] = codec.encode_means(means) if means else _DELETE
    for step, samples in commit.samples.items():
        fields[f"samples/{step}"] = codec.encode_samples(samples) if samples else _DELETE
    return fields
