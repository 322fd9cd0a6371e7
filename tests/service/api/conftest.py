import httpx
import pytest

from tests.service.api.network import Network


@pytest.fixture
def network(http, name):
    network = Network(http, name).put()
    yield network
    network.send("DELETE")  # or the worker would go on fitting it


@pytest.fixture
def fitted(network, history):
    """On the paper's model, which is the quicker to fit."""
    network.put(model="paper").upload(history)
    return network.fit()


@pytest.fixture
def adaptive(network, history):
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
