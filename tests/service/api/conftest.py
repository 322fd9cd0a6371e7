import httpx
import pytest

from tests.service.api.network import Network


@pytest.fixture
def network(http, name):
    return Network(http, name).put()


@pytest.fixture
def fitted(network, history):
    network.upload(history)
    return network.fit()


@pytest.fixture
def connect(name):
    """This test's network, as seen through a given server."""
    clients = []

    def through(server):
        clients.append(httpx.Client(base_url=server.url, timeout=120))
        return Network(clients[-1], name)

    yield through
    for client in clients:
        client.close()
