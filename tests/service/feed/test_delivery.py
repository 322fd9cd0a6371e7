"""What becomes of messages that lack an id or a time, or that hold a vendor's lines."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from notmf_service.feed.delivery import Delivery
from notmf_service.feed.messages import Message
from notmf_service.readings import ReadOptions
from tests.service.feed.test_following import speeds
from tests.service.feed.test_sources import ckan
from tests.service.gps.streets import EIGHT_MS, along, degrees, grid
from tests.service.readings.test_flags import datex

ARRIVAL = datetime(2024, 5, 6, 8, 1, tzinfo=UTC)


@pytest.fixture
def delivery(client, name, tmp_path):
    def made(options=None, **more):
        options = options or ReadOptions()
        return Delivery(client, name, options, step_minutes=5, rejected=tmp_path, **more)

    return made


def jams(minutes, *lines):
    found = [
        {"uuid": n, "speedKMH": kmh, "line": [{"x": x, "y": y} for x, y in degrees(ends).tolist()]}
        for n, (kmh, *ends) in enumerate(lines)
    ]
    reply = {"endTimeMillis": EIGHT_MS + 60_000 * minutes, "jams": found}
    return [Message(json.dumps(reply).encode(), "test", None)]


def test_a_jam_that_grows_stays_on_the_same_roads(delivery, client, name, caplog):
    client.put_network(name, step_minutes=5)
    client.put_segments(name, grid())
    feed = delivery()
    feed.deliver(jams(0, (20, (1.9, 0), (4, 0))))
    feed.deliver(jams(5, (10, (0.4, 0), (4, 0)), (30, (20, 20), (21, 20))))
    measured = {segment: speed for segment, speed in speeds(client, name).items() if speed}
    assert [measured.pop(road) for road in along((0, 0), (4, 0))] == [10] * 4
    assert list(measured.values()) == [30]
    assert client.get_network(name).status.readings == 2 + 4 + 1
    assert "segments of their own" in caplog.text


def test_with_no_roads_each_line_is_a_segment(delivery, client, name, caplog):
    feed = delivery()
    for minutes, start in (0, 2), (5, 1), (10, 3):
        feed.deliver(jams(minutes, (20, (start, 0), (4, 0))))
    assert list(speeds(client, name).values()) == [20] * 3
    assert "segments of their own" not in caplog.text


def test_ids_come_from_topics_and_times_from_arrival(delivery, client, name, tmp_path):
    sent = {"city/A7/north": b'{"speed": 50}', "city/A7/south": b"61.5", "city": b"70"}
    messages = [Message(body, t, None, ARRIVAL, tuple(t.split("/"))) for t, body in sent.items()]
    for _ in range(2):
        delivery(id_levels=[2, 3]).deliver(messages)
    assert speeds(client, name) == {"A7_north": 50, "A7_south": 61.5}
    status = client.get_network(name).status
    assert (status.origin, status.readings) == (ARRIVAL.replace(minute=0), 2)
    assert "nothing at level 2" in next(tmp_path.glob("*.reason")).read_text()


def test_an_undated_table_is_dated_on_arrival(delivery, client, name, caplog):
    table = b"segment_id,speed\nP1,56\nP2,71\n"
    delivery().deliver([Message(table, "test", None, ARRIVAL)])
    assert speeds(client, name) == {"P1": 56, "P2": 71}
    assert client.get_network(name).status.origin == ARRIVAL.replace(minute=0)
    assert "arrival" in caplog.text


def test_only_a_page_whose_others_do_not_follow_gets_a_warning(delivery, caplog):
    for is_followed in True, False:
        page = Message(json.dumps(ckan({})).encode(), "test", None, are_pages_followed=is_followed)
        delivery().deliver([page])
        assert ("one page of several" in caplog.text) != is_followed


def test_a_gzipped_site_table_gives_travel_times_their_lengths(delivery, client, name):
    sites = (
        '<d2LogicalModel><measurementSiteTable><measurementSiteRecord id="s0">'
        "<measurementSiteLocation><lengthAffected>1500</lengthAffected></measurementSiteLocation>"
        "</measurementSiteRecord></measurementSiteTable></d2LogicalModel>"
    )
    feed = delivery()
    for body in gzip.compress(sites.encode()), datex("t90").encode():
        feed.deliver([Message(body, "test", None)])
    assert speeds(client, name) == {"s0": 60}
