import threading
import time

import pytest

from notmf_service import demo
from notmf_service.client import Client
from notmf_service.simulation import City


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client
        client.delete_network(demo.NETWORK)


def test_the_city_is_fitted_can_be_loaded_again_and_follows_the_clock(client):
    demo.load_city(client, segments=60)
    feed = demo.load_city(client, segments=60)
    loaded = client.get_network(demo.NETWORK)
    assert loaded.settings.simulated
    assert loaded.status.fit.state == "fitted"
    assert loaded.status.origin_age_seconds < 2 * 3600

    before = client.forecast(demo.NETWORK)
    feed.catch_up(int(time.time()) + 1800)
    after = client.forecast(demo.NETWORK)
    assert len(after) >= len(before) > 0
    assert not after.equals(before)


def test_the_feed_ends_when_told_to(client):
    client.put_network(demo.NETWORK)
    feed, stop = demo.Feed(client, City(20), since=int(time.time())), threading.Event()
    thread = threading.Thread(target=feed.run, args=[stop], daemon=True)
    thread.start()
    assert thread.is_alive()
    stop.set()
    thread.join(60)
    assert not thread.is_alive()
