"""The connection to Redis, the names of its keys, and the one place its errors are translated."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
from redis.backoff import ExponentialWithJitterBackoff
from redis.retry import Retry

from notmf_service.errors import UnavailableError

NETWORKS = "notmf:networks"
WORKER_HEARTBEAT = "notmf:worker"


def key(network: str, part: str) -> str:
    """The braces are a hash tag: on a cluster they put all of a network's keys on one shard."""
    return f"notmf:{{{network}}}:{part}"


def connect(url: str) -> Any:
    """A client that connects on first use, and retries only briefly: callers get a 503 soon."""
    return redis.Redis.from_url(
        url,
        socket_connect_timeout=2,
        socket_timeout=10,
        retry=Retry(ExponentialWithJitterBackoff(base=0.02, cap=0.2), retries=1),
    )


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.RedisError as error:
        raise UnavailableError(
            f"the store cannot be used now ({str(error).rstrip('.')}); the same request is safe "
            "to send again"
        ) from error
