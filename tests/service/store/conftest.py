import pytest

from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.writer import Store
from tests.service.outside_redis import DURABLE, outside_redis


@pytest.fixture(scope="session", params=["embedded", "redis-server"])
def store_url(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("store")
    if request.param == "embedded":
        with embedded_store(directory) as url:
            yield url
    else:
        with outside_redis(directory, *DURABLE) as server:
            yield server.url


@pytest.fixture
def redis(store_url):
    with connect(store_url) as client:
        yield client
        client.flushall()


@pytest.fixture
def store(redis, name):
    store = Store(redis)
    lifecycle.put(store, name, NetworkSettings(model="paper", season=24, rank=3, order=2))
    return store


@pytest.fixture
def post(store, name):
    return lambda frame: ingest(store, name, frame.write_csv().encode(), ReadOptions())
