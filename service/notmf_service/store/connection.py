"""The connection to Redis: its keys, its errors translated, and writes that wait for replicas."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

from redis import RedisError

from notmf_service.errors import InvalidInputError, UnavailableError
from notmf_service.store.address import parse_address
from notmf_service.store.embedded.disk import Disk
from notmf_service.store.topologies import (
    FAILURES,
    Cluster,
    EmbeddedServer,
    SentinelService,
    Server,
)

NETWORKS = "notmf:networks"
ACTIVITY = "notmf:activity"
WORKER_HEARTBEAT = "notmf:worker"
CLAIM = "turn"  # the stored name of the key that holds the next writer
LAST_EVENTS = "last-events"  # the key that holds the alert log of a deleted network

_CLIENTS = {"": Server, "sentinel": SentinelService, "cluster": Cluster}
_WAIT_MILLISECONDS = 1000
_EMPTY_WRITE = "#!lua\nreturn 1"  # The first line makes it count as a write.


def key(network: str, part: str) -> str:
    """The braces are a hash tag: on a cluster they put all of a network's keys on one shard."""
    return f"notmf:{{{network}}}:{part}"


def transient_keys(network: str) -> list[str]:
    """The keys that say who is working on a network, and mean nothing once it is gone."""
    return [key(network, part) for part in ("lease", CLAIM, "fitters")]


def script(name: str) -> str:
    """The source of a Lua script. It is sent whole: loading it would need every shard to be up."""
    return files(__package__).joinpath("scripts", f"{name}.lua").read_text()


def connect(url: str) -> Any:
    """A client that connects on first use, and retries only briefly: callers get a 503 soon."""
    try:
        address = parse_address(url)
    except (ValueError, TypeError, RedisError):
        # The cause is dropped because it may quote part of a password.
        raise InvalidInputError(
            "The Redis URL is not understood. Write it as redis://USER:PASSWORD@HOST:PORT/DB, "
            "redis+cluster://HOST:PORT,HOST:PORT or redis+sentinel://HOST:PORT,HOST:PORT/SERVICE, "
            "percent-encode any / ? # or @ in the password, and check the options after the ?."
        ) from None
    if (socket := address.options.get("path")) and (disk := Disk.behind(socket)):
        return EmbeddedServer(address, disk)
    return _CLIENTS[address.topology](address)


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except FAILURES as error:
        raise UnavailableError(
            f"the store cannot be used now ({str(error).rstrip('.')}); the same request is safe "
            "to send again"
        ) from error


class TooFewReplicasError(RedisError):
    def __init__(self, found: int, wanted: int) -> None:
        super().__init__(f"{found} replicas are in step, and wait_replicas asks for {wanted}")


def replicated(redis: Any, tag: str, *command: object) -> Any:
    """Run a command on keys that hash as `tag`, and wait until replicas hold all that it saw."""
    if not redis.wait_replicas:
        return redis.execute_command(*command)
    # WAIT covers only what its own connection wrote, and a repeated command may write nothing.
    marker = key(tag, "marker")
    with redis.primary_of(marker).pipeline(transaction=False) as pipeline:
        pipeline.execute_command(*command)
        pipeline.set(marker, 1, px=_WAIT_MILLISECONDS)
        pipeline.wait(redis.wait_replicas, _WAIT_MILLISECONDS)
        replies = pipeline.execute(raise_on_error=False)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply  # as it is, since the pipeline would quote the whole command
    outcome, _, holders = replies
    if holders < redis.wait_replicas:
        raise TooFewReplicasError(holders, redis.wait_replicas)
    return outcome


def require_writable(redis: Any) -> None:
    """Raise unless every primary would take a write, and has the replicas to acknowledge it."""
    redis.require_room()
    for tag in redis.shard_tags():
        # Proxies route a script by its key, and refuse one that has none.
        replicated(redis, tag, "EVAL", _EMPTY_WRITE, 1, key(tag, "marker"))
