"""One server, a Sentinel service and a cluster, each as a client that connects on first use.

Beyond Redis's commands, each knows its `primaries()`, the `primary_of(key)`, `shard_tags()`,
`wait_replicas`, and how to `require_room` for a write.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from redis import ConnectionPool, Redis, RedisCluster, RedisError, ResponseError, SSLConnection
from redis.backoff import ExponentialWithJitterBackoff
from redis.cluster import ClusterNode
from redis.exceptions import RedisClusterException
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool

from notmf_service.store import failover
from notmf_service.store.address import Address
from notmf_service.store.embedded.disk import Disk

FAILURES = RedisError, RedisClusterException

_FOLLOWING_FAILOVERS = {None: failover.Connection, SSLConnection: failover.SSLConnection}
_TAGS_FOR_EVERY_SLOT = 110_000  # The numbers below this hash to all of a cluster's slots.


def _options(address: Address) -> dict[str, Any]:
    """Retries are brief, so that callers get a 503 soon."""
    retry = Retry(ExponentialWithJitterBackoff(base=0.02, cap=0.2), retries=1)
    options = {"socket_connect_timeout": 2, "socket_timeout": 10, "retry": retry, **address.options}
    if address.topology and options.pop("connection_class", None) is SSLConnection:
        options["ssl"] = True
    return options


class Server(Redis):
    fails_over = False

    def __init__(self, address: Address) -> None:
        super().__init__(connection_pool=self._pool(address))
        self.auto_close_connection_pool = True
        self.wait_replicas = address.wait_replicas

    def _pool(self, address: Address) -> ConnectionPool:
        options = _options(address)
        kind = options.pop("connection_class", None)
        return ConnectionPool(_FOLLOWING_FAILOVERS.get(kind, kind), **options)

    def primary_of(self, key: str) -> Redis:
        return self

    @contextmanager
    def primaries(self) -> Iterator[list[Redis]]:
        yield [self]

    def shard_tags(self) -> list[str]:
        """For each primary, a hash tag whose keys it holds."""
        return ["0"]

    def require_room(self, size: int = 0, *, deleting: bool = False) -> None:
        """Raise unless `size` more bytes fit. An outside server sees to that itself."""


class EmbeddedServer(Server):
    """Its disk is in sight of its clients."""

    def __init__(self, address: Address, disk: Disk) -> None:
        super().__init__(address)
        self._disk = disk

    def require_room(self, size: int = 0, *, deleting: bool = False) -> None:
        self._disk.require_room(size, deleting=deleting)

    def execute_command(self, *args: Any, **options: Any) -> Any:
        try:
            return super().execute_command(*args, **options)  # type: ignore[no-untyped-call]
        except ResponseError as error:
            if str(error).startswith(("NOREPLICAS", "MISCONF")):  # `DiskWatch` made it read-only.
                raise self._disk.full() from error
            raise


class SentinelService(Server):
    """Each new connection asks the sentinels for the primary."""

    fails_over = True

    def _pool(self, address: Address) -> ConnectionPool:
        options = _options(address)
        shared = {name: options[name] for name in options if name.startswith(("ssl", "socket_"))}
        asking = {**shared, "socket_timeout": 2, **address.sentinel_login}
        self._sentinels = _Sentinels(address.seeds, sentinel_kwargs=asking)
        return SentinelConnectionPool(address.service, self._sentinels, **options)  # type: ignore[no-untyped-call]

    def close(self) -> None:
        super().close()
        self._sentinels.close()


class _Sentinels(Sentinel):
    def discover_master(self, service_name: str) -> Any:
        try:
            return super().discover_master(service_name)
        except MasterNotFoundError:
            # The library's message lists every option of every connection.
            raise MasterNotFoundError(
                f"no sentinel names a live primary for {service_name!r}; if no failover is under "
                "way, check the URL's hosts, service, TLS options and sentinel_password"
            ) from None


class Cluster:
    """Stands in for a `RedisCluster`, which cannot be made while the cluster is unreachable."""

    fails_over = True

    def __init__(self, address: Address) -> None:
        self.wait_replicas = address.wait_replicas
        self._address = address
        self._client: Any = None
        self._adopting = threading.Lock()

    def __getattr__(self, command: str) -> Any:
        return getattr(self._connected(), command)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client is not None:
            self._client.close()

    def primary_of(self, key: str) -> Any:
        self.exists(key)  # Only commands that the client routes itself correct its map of slots.
        return self.get_redis_connection(self.get_node_from_key(key))

    @contextmanager
    def primaries(self) -> Iterator[list[Redis]]:
        """A failure while they are in use has them looked up afresh for the next caller."""
        client = self._connected()
        try:
            yield [client.get_redis_connection(node) for node in client.get_primaries()]
        except FAILURES:
            with suppress(*FAILURES):
                client.nodes_manager.initialize()
            raise

    def shard_tags(self) -> list[str]:
        client, tags = self._connected(), {}
        shards = len({nodes[0].name for nodes in list(client.nodes_manager.slots_cache.values())})
        for tag in map(str, range(_TAGS_FOR_EVERY_SLOT)):
            tags[client.get_node_from_key(tag).name] = tag
            if len(tags) >= shards:
                break
        return list(tags.values())

    def require_room(self, size: int = 0, *, deleting: bool = False) -> None:
        """Its nodes see to that themselves."""

    def _connected(self) -> Any:
        if self._client is None:
            # Made outside the lock, so that callers do not queue behind each other's timeouts.
            client = RedisCluster(
                startup_nodes=[ClusterNode(*seed) for seed in self._address.seeds],  # type: ignore[no-untyped-call]
                dynamic_startup_nodes=False,  # The URL's names outlast the nodes' addresses.
                **_options(self._address),
            )
            with self._adopting:
                if self._client is None:
                    self._client = client
                else:
                    client.close()
        return self._client
