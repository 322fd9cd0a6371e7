"""Which networks have lately been written to, so that loops can leave the idle ones alone.

A writer leaves a mark before its commit, and a loop then looks at that network for a while. The
mark is on another shard, and may fail, so a loop also looks at every network once a minute.
"""

import secrets
import time
from contextlib import suppress
from typing import Any

from notmf_service.store.connection import ACTIVITY, LAST_EVENTS, NETWORKS, key, reaching_redis
from notmf_service.store.topologies import FAILURES

_MARK_SECONDS, _ACTIVE_SECONDS, _SWEEP_SECONDS = 10, 30, 60


class ActivityMarker:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._marked_at: dict[str, float] = {}

    def mark(self, name: str) -> None:
        if (now := time.monotonic()) >= self._marked_at.get(name, -_MARK_SECONDS) + _MARK_SECONDS:
            with suppress(*FAILURES):
                self._redis.hset(ACTIVITY, name, secrets.token_hex(4))
                self._marked_at[name] = now

    def clear(self, name: str) -> None:
        self._marked_at.pop(name, None)
        with suppress(*FAILURES):
            self._redis.hdel(ACTIVITY, name)


class ActiveNetworks:
    """The networks that one background loop should look at."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._marks: dict[bytes, bytes] = {}
        self._active_until: dict[str, float] = {}
        self._next_sweep = 0.0

    @reaching_redis()
    def names(self) -> list[str]:
        now, marks = time.monotonic(), self._redis.hgetall(ACTIVITY)
        for name, _ in marks.items() - self._marks.items():
            self.keep(name.decode())
        self._marks = marks
        self._active_until = {name: t for name, t in self._active_until.items() if t > now}
        if now < self._next_sweep:
            return sorted(self._active_until)
        everyone = {name.decode() for name in self._redis.smembers(NETWORKS)}
        for deleted in {name.decode() for name in marks} - everyone:
            if not self._redis.exists(key(deleted, LAST_EVENTS)):
                with suppress(*FAILURES):
                    self._redis.hdel(ACTIVITY, deleted)
        self._next_sweep = now + _SWEEP_SECONDS
        return sorted(everyone.union(self._active_until))

    def keep(self, name: str) -> None:
        """Go on listing a network for a while, since the loop has unfinished work there."""
        self._active_until[name] = time.monotonic() + _ACTIVE_SECONDS
