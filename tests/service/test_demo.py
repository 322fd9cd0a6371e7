import threading
import time

import pytest

from notmf_service import demo
from notmf_service.client import Client
from notmf_service.simulation import LiveCity
from tests.service.feed.conftest import until

pytestmark = pytest.mark.slow


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client
        client.delete_network(demo.NETWORK)


def test_the_city_is_fitted_has_an_alert_and_follows_the_clock(client):
    feed = demo.load_city(client, segments=60)
    loaded = client.get_network(demo.NETWORK)
    assert loaded.settings.simulated
    assert loaded.status.fit.state == "fitted"
    assert loaded.status.origin_age_seconds < 900
    assert loaded.settings.step_minutes == 5
    until(lambda: "congestion" in {alert.kind for alert in client.alerts(demo.NETWORK)})

    before = client.forecast(demo.NETWORK)
    feed.catch_up(int(time.time()) + 300)
    after = client.forecast(demo.NETWORK)
    assert len(after) >= len(before) > 0
    assert not after.equals(before)


@pytest.mark.parametrize("opening", range(6_000_000, 6_002_016, 500))
def test_at_any_hour_a_queue_spreads_upstream_from_the_start(opening):
    city = LiveCity(400, opening=opening)
    route = list(map(str, next(iter(city.corridors.values()))))
    free_flow = dict(city.streets.select("segment_id", "free_flow").iter_rows())

    def queued(step):
        speeds = dict(city.readings(300 * step, 300 * step + 300).drop("timestamp").iter_rows())
        return [place for place, i in enumerate(route) if speeds[i] < 0.25 * free_flow[i]]

    assert min(queued(opening)) < len(route) / 2 < max(queued(opening))
    assert len(queued(opening - 5)) < len(queued(opening))


def test_the_feed_ends_when_told_to(client):
    client.put_network(demo.NETWORK)
    feed, stop = (
        demo.Feed(client, LiveCity(20, opening=0), since=int(time.time())),
        threading.Event(),
    )
    thread = threading.Thread(target=feed.run, args=[stop], daemon=True)
    thread.start()
    assert thread.is_alive()
    stop.set()
    thread.join(60)
    assert not thread.is_alive()
