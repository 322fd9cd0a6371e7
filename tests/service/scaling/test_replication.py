import pytest

from notmf_service.errors import UnavailableError
from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from tests.service.outside_redis import eventually, outside_redis

pytestmark = pytest.mark.slow


def test_a_batch_and_its_retries_are_refused_until_a_replica_holds_it(tmp_path, history):
    batch = history.head(50).write_csv().encode()
    with (
        outside_redis(tmp_path, "--repl-diskless-sync-delay", 0) as primary,
        outside_redis(tmp_path, "--replicaof", "127.0.0.1", primary.port) as replica,
        connect(f"{primary.url}?wait_replicas=1") as redis,
        connect(replica.url) as follower,
    ):
        assert eventually(lambda: redis.set("probe", 1) and follower.get("probe"))
        assert eventually(lambda: redis.wait(1, 100))
        lifecycle.put(store := Store(redis), "town", NetworkSettings())
        store.ping()

        follower.client_pause(60_000, all=False)  # It stays connected, and applies nothing.
        for _ in "the commit", "a retry that changes nothing":
            redis.connection_pool.disconnect()  # as if another API process took it
            with pytest.raises(UnavailableError, match="wait_replicas asks for 1"):
                ingest(store, "town", batch, ReadOptions())
            assert store.metadata("town").totals.readings == 50
            assert Store(follower).metadata("town").totals.readings == 0

        follower.client_unpause()
        assert ingest(store, "town", batch, ReadOptions()).version == 2
        assert Store(follower).metadata("town").totals.readings == 50


def test_a_primary_without_its_replicas_is_not_ready(tmp_path):
    with (
        outside_redis(tmp_path) as primary,
        connect(f"{primary.url}?wait_replicas=1") as redis,
        pytest.raises(UnavailableError, match="0 replicas"),
    ):
        Store(redis).ping()
