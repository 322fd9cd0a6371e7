import pytest

from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.writer import Store


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    """A store that no worker watches, so that the tests decide when fits happen."""
    with embedded_store(tmp_path_factory.mktemp("store")) as url, connect(url) as client:
        yield client


@pytest.fixture
def store(redis, name):
    store = Store(redis)
    lifecycle.put(store, name, NetworkSettings(model="paper"))  # the quicker to fit
    return store


@pytest.fixture
def post(store, name):
    return lambda frame: ingest(store, name, frame.write_csv().encode(), ReadOptions())
