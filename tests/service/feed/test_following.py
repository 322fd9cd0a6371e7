import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from notmf_service import Client, ServiceError
from notmf_service.feed.delivery import Delivery
from notmf_service.feed.messages import Message
from notmf_service.readings import ReadOptions
from tests.service.conftest import running_server
from tests.service.feed.conftest import SECRET, until
from tests.service.readings.replies import LINE_ID, REPLIES

pytestmark = pytest.mark.slow

START = datetime(2024, 5, 6, 8, tzinfo=UTC)


def reading(number, **more):
    """Two to a segment, so that one that is lost or counted twice moves a mean."""
    at = START + timedelta(minutes=number % 2)
    record = {
        "segment_id": f"s{number // 2}",
        "timestamp": str(at),
        "speed": 20 + 40 * (number % 2),
    }
    return json.dumps(record | more).encode()


def speeds(client, name):
    with suppress(ServiceError):
        return dict(client.segments(name).select("segment_id", "last_speed").iter_rows())
    return {}


@pytest.mark.parametrize("publisher", ["http", "mqtts", "kafka", "folder"], indirect=True)
def test_killing_either_side_loses_nothing_and_counts_nothing_twice(
    publisher, start_feed, tmp_path, redis_url, name
):
    def log():
        return (tmp_path / "feed.log").read_text()

    store = "--redis-url", redis_url, "--no-fit-worker"
    with running_server(tmp_path, *store) as server, Client(server.url) as client:
        feed = start_feed(server.url)
        until(lambda: "mqtt" not in publisher.address or "Subscribed" in log())
        publisher.publish([*map(reading, range(21)), b"<no reading"])
        until(lambda: speeds(client, name))
        server.kill()
        publisher.publish(map(reading, range(21, 41)))
        until(lambda: "Trying again" in log())
        feed.kill()
    publisher.publish(map(reading, range(41, 60)))

    with running_server(tmp_path, *store) as server, Client(server.url) as client:
        feed = start_feed(server.url)
        until(lambda: speeds(client, name) == {f"s{n}": 40 for n in range(30)})
        assert client.get_network(name).status.version < 30
        until(lambda: list(tmp_path.glob("notmf-feed/*/rejected/*.reason")))
        feed.terminate()
        assert feed.wait(30) == 0
    bad, reason = sorted((tmp_path / "notmf-feed" / name / "rejected").iterdir())
    assert (bad.read_bytes(), "no column" in reason.read_text()) == (b"<no reading", True)
    assert SECRET not in log()


@pytest.mark.parametrize("publisher", ["http"], indirect=True)
def test_polling_is_conditional_sends_its_key_and_waits_as_asked(
    publisher, start_feed, server, client, name, tmp_path
):
    publisher.publish([429, REPLIES["HERE"].encode()])
    start_feed(server.url)
    until(lambda: speeds(client, name) and client.segments(name)["geometry"].count())
    assert client.segments(name).select("segment_id", "name", "last_speed").rows() == [
        (LINE_ID, "Quay", 36)
    ]
    (first, _), (second, headers) = next(pairwise(publisher.requests))
    assert second - first >= 1
    assert headers["X-Api-Key"] == SECRET
    assert publisher.requests[-1][1]["If-None-Match"]
    log = (tmp_path / "feed.log").read_text()
    assert "429" in log
    assert SECRET not in log


def test_lanes_are_averaged_though_a_batch_ends_between_them(client, name, tmp_path):
    delivery = Delivery(client, name, ReadOptions(), step_minutes=5, rejected=tmp_path)
    for lane, speed in enumerate([30, 50]):
        delivery.deliver([Message(reading(0, lane=lane, speed=speed), "test", None)])
    assert speeds(client, name) == {"s0": 40}
    assert client.get_network(name).settings.step_minutes == 5
