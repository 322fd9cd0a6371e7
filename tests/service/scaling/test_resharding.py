import os

import pytest
from redis import ResponseError

from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings
from notmf_service.store.checks import immovable_networks
from notmf_service.store.connection import connect, key
from notmf_service.store.writer import Store
from tests.service.outside_redis import eventually, free_port, outside_redis

pytestmark = pytest.mark.slow


def test_a_network_that_migrate_would_refuse_is_named(tmp_path, start_server):
    limit = "--proto-max-bulk-len", "1mb"
    clustered = "--cluster-enabled", "yes", "--cluster-port", free_port()
    with (
        outside_redis(tmp_path, *limit, *clustered, "--cluster-announce-ip", "127.0.0.1") as shard,
        outside_redis(tmp_path, *limit) as target,
        connect(shard.url) as node,
    ):
        node.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
        assert eventually(lambda: b"state:ok" in node.execute_command("CLUSTER", "INFO"))
        url = shard.url.replace("redis", "redis+cluster")
        with connect(url) as redis:
            for name in "village", "city":
                lifecycle.put(Store(redis), name, NetworkSettings())
        node.hset(key("city", "data"), mapping={n: os.urandom(2**19) for n in range(3)})

        assert node.migrate("127.0.0.1", target.port, key("village", "data"), 0, 5000, copy=True)
        with pytest.raises(ResponseError):
            node.migrate("127.0.0.1", target.port, key("city", "data"), 0, 5000, copy=True)
        (warning,) = immovable_networks(url)
        assert "'city'" in warning
        assert "proto-max-bulk-len" in warning
        assert not immovable_networks(shard.url)  # One server moves nothing.
        server = start_server("--redis-url", url, "--no-fit-worker")
        assert eventually(lambda: warning in server.log.read_text())
        server.stop()

        node.config_set("proto-max-bulk-len", "4mb")
        assert not immovable_networks(url)
