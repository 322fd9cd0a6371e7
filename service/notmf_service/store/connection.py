"""The connection to Redis, the names of its keys, and the one place its errors are translated."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import ExponentialWithJitterBackoff
from redis.retry import Retry

from notmf_service.errors import InvalidInputError, UnavailableError

NETWORKS = "notmf:networks"
WORKER_HEARTBEAT = "notmf:worker"


def key(network: str, part: str) -> str:
    """The braces are a hash tag: on a cluster they put all of a network's keys on one shard."""
    return f"notmf:{{{network}}}:{part}"


def transient_keys(network: str) -> list[str]:
    """The keys that say who is working on a network, and mean nothing once it is gone."""
    return [key(network, part) for part in ("lease", "turn", "fitters")]


def connect(url: str) -> Any:
    """A client that connects on first use, and retries only briefly: callers get a 503 soon."""
    try:
        client = redis.Redis.from_url(
            _unambiguous(url),
            socket_connect_timeout=2,
            socket_timeout=10,
            retry=Retry(ExponentialWithJitterBackoff(base=0.02, cap=0.2), retries=1),
        )
        pool = client.connection_pool
        pool.connection_class(**pool.connection_kwargs)  # Meets any unknown option now.
    except (ValueError, TypeError, redis.RedisError):
        # The cause is dropped because it may quote part of a password.
        raise InvalidInputError(
            "The Redis URL is not understood. Write it as redis://USER:PASSWORD@HOST:PORT/DB, "
            "percent-encode any / ? # or @ in the password, and check the options after the ?."
        ) from None
    return client


def _unambiguous(url: str) -> str:
    """A raw / ? or # in a password would pass its first part off as the host or the port."""
    parts = urlsplit(url)
    if parts.scheme != "unix" and "@" in url and "@" not in parts.netloc:
        raise ValueError
    return url


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except redis.RedisError as error:
        raise UnavailableError(
            f"the store cannot be used now ({str(error).rstrip('.')}); the same request is safe "
            "to send again"
        ) from error
