"""A cluster and a Sentinel service of real nodes on loopback, quick to fail over."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from urllib.parse import quote

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.service.outside_redis import OutsideRedis, eventually, free_port, outside_redis

PASSWORD = "sesame/@,"
QUOTED = quote(PASSWORD, safe="")
DATA_NODE = (
    *("--requirepass", PASSWORD, "--masterauth", PASSWORD),
    *("--repl-diskless-sync-delay", 0, "--repl-ping-replica-period", 1),
)


@dataclass(frozen=True)
class Deployment:
    url: str  # ends where another option can follow
    nodes: list[OutsideRedis]


def ask(node, *command):
    once = Retry(NoBackoff(), 0)
    with Redis(
        "127.0.0.1", node.port, password=PASSWORD, retry=once, protocol=2, driver_info=None
    ) as redis:
        return redis.execute_command(*command)


def _start(stack, directory, *options):
    home = directory / f"node-{len(list(directory.iterdir()))}"
    home.mkdir()
    return stack.enter_context(outside_redis(home, *options))


def _hosts(nodes):
    return ",".join(f"127.0.0.1:{node.port}" for node in nodes)


def _await_replication(replicas):
    assert eventually(
        lambda: all(ask(replica, "INFO").get("master_link_status") == "up" for replica in replicas)
    )


@contextmanager
def cluster(directory):
    """Three shards. The first, which is `nodes[0]`, has two replicas, and the others one."""
    with ExitStack() as stack:
        nodes, clustered = [], ("--cluster-enabled", "yes", "--cluster-node-timeout", 1000)
        # A spare replica would otherwise wander off to another shard.
        clustered += "--cluster-allow-replica-migration", "no"
        for _ in range(7):
            bus = free_port()
            node = _start(stack, directory, *DATA_NODE, *clustered, "--cluster-port", bus)
            ask(node, "CLUSTER SET-CONFIG-EPOCH", len(nodes) + 1)
            for earlier in nodes:
                ask(earlier, "CLUSTER MEET", "127.0.0.1", node.port, bus)
            nodes.append(node)
        for primary, slots in zip(nodes, [(0, 5460), (5461, 10922), (10923, 16383)], strict=False):
            ask(primary, "CLUSTER ADDSLOTSRANGE", *slots)

        def everywhere(condition):
            return eventually(lambda: all(condition(ask(n, "CLUSTER", "NODES")) for n in nodes))

        assert everywhere(lambda listing: listing.count(b"master") == len(nodes))
        for replica, shard in zip(nodes[3:], [0, 0, 1, 2], strict=True):
            ask(replica, "CLUSTER REPLICATE", ask(nodes[shard], "CLUSTER MYID"))
        assert everywhere(lambda listing: listing.count(b"slave") == 4)
        _await_replication(nodes[3:])
        assert eventually(lambda: all(b"state:ok" in ask(n, "CLUSTER", "INFO") for n in nodes))
        yield Deployment(f"redis+cluster://:{QUOTED}@{_hosts(nodes[:2])}?", nodes)


@contextmanager
def sentinel_service(directory):
    """A primary, which is `nodes[0]`, two replicas and a sentinel. The URL lists a dead one too."""
    with ExitStack() as stack:
        primary = _start(stack, directory, *DATA_NODE)
        following = "--replicaof", "127.0.0.1", primary.port
        replicas = [_start(stack, directory, *DATA_NODE, *following) for _ in range(2)]
        _await_replication(replicas)

        settings = directory / "sentinel.conf"
        settings.write_text(
            f"requirepass {PASSWORD}\n"
            f"sentinel monitor traffic 127.0.0.1 {primary.port} 1\n"
            f"sentinel auth-pass traffic {PASSWORD}\n"
            "sentinel down-after-milliseconds traffic 1000\n"
            "sentinel failover-timeout traffic 3000\n"
        )
        sentinel = _Sentinel(settings)
        stack.callback(sentinel.kill)
        sentinel.start()
        assert eventually(lambda: len(ask(sentinel, "SENTINEL", "REPLICAS", "traffic")) == 2)
        dead = _start(stack, directory)
        dead.kill()
        yield Deployment(
            f"redis+sentinel://:{QUOTED}@{_hosts([dead, sentinel])}/traffic"
            f"?sentinel_password={QUOTED}&",
            [primary, *replicas],
        )


class _Sentinel(OutsideRedis):
    def __init__(self, settings):
        super().__init__(settings.parent, (), tls=False)
        self._arguments = [settings, "--sentinel", "--bind", "127.0.0.1", "--port", self.port]

    def _is_ready(self):
        return "+monitor" in self._log.read_text()
