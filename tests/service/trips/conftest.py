import pytest

from tests.service.api.conftest import network  # noqa: F401
from tests.service.trips import town


@pytest.fixture
def streets(network):  # noqa: F811
    network.ok("PUT", "/segments", json=town.road_map())
    return network
