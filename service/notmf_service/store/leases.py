"""Who is fitting which network, and how far along. All of it expires unless it is renewed.

A lease only spares workers from doing the same fit twice. What keeps a late or repeated fit from
doing harm is the conditional commit.
"""

from typing import Any

from notmf_service.store.connection import WORKER_HEARTBEAT, key, reaching_redis

LEASE_SECONDS = 8
_FITTERS_SECONDS = 24 * 3600

_HOLD = """
local holder = redis.call("HGET", KEYS[1], "holder")
if holder and holder ~= ARGV[1] then return 0 end
redis.call("HSET", KEYS[1], "holder", ARGV[1], "progress", ARGV[2])
return redis.call("EXPIRE", KEYS[1], ARGV[3])
"""


class Leases:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._hold = redis.register_script(_HOLD)

    @reaching_redis()
    def hold(self, name: str, holder: str, progress: float = 0.0) -> bool:
        """Take or renew the lease. False if another worker has it."""
        return bool(self._hold(keys=[key(name, "lease")], args=[holder, progress, LEASE_SECONDS]))

    @reaching_redis()
    def begin_fit(self, name: str, holder: str) -> int:
        """How many other workers in a row began this fit and never released their lease."""
        self._redis.sadd(key(name, "fitters"), holder)
        self._redis.expire(key(name, "fitters"), _FITTERS_SECONDS)
        return int(self._redis.scard(key(name, "fitters"))) - 1

    @reaching_redis()
    def release(self, name: str, holder: str) -> None:
        if self._hold(keys=[key(name, "lease")], args=[holder, 1.0, 0]):
            self._redis.delete(key(name, "fitters"))

    @reaching_redis()
    def progress(self, name: str) -> float | None:
        """None when no fit is running."""
        progress = self._redis.hget(key(name, "lease"), "progress")
        return None if progress is None else float(progress)

    @reaching_redis()
    def announce_worker(self) -> None:
        self._redis.set(WORKER_HEARTBEAT, 1, ex=LEASE_SECONDS)

    @reaching_redis()
    def has_worker(self) -> bool:
        return bool(self._redis.exists(WORKER_HEARTBEAT))
