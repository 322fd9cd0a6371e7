"""Real brokers: mosquitto for MQTT, and Tansu for Kafka."""

import gc
import json
import logging
import sqlite3
import zlib
from contextlib import ExitStack, closing
from threading import Event
from urllib.parse import urlsplit

import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.feed import kafka, mqtt
from notmf_service.feed.following import follow, open_source
from notmf_service.feed.messages import Message
from notmf_service.feed.reporting import set_aside
from tests.service.feed.conftest import QUICK_KAFKA, until
from tests.service.feed.test_following import reading, speeds
from tests.service.outside_redis import free_port

pytestmark = pytest.mark.slow


def on(*kinds):
    return pytest.mark.parametrize("publisher", kinds, indirect=True)


@pytest.fixture(autouse=True)
def quick_kafka(monkeypatch):
    for variable, value in QUICK_KAFKA.items():
        monkeypatch.setenv(variable, value)


@pytest.fixture
def subscribe(publisher, tmp_path, caplog):
    """Opens the source as a feed would, and waits until an MQTT broker has its subscription."""
    caplog.set_level(logging.INFO)

    def opened(resources, state="state", *, has_readings=False, client_id=None):
        before = caplog.text.count("Subscribed")
        source = open_source(
            publisher.address,
            "city",
            resources,
            every=1,
            state=tmp_path / state,
            client_id=client_id,
            has_readings=lambda: has_readings,
            stop=Event(),
        )
        until(lambda: "kafka" in publisher.address or caplog.text.count("Subscribed") > before)
        return source

    return opened


def taken(source, *, up_to):
    """The payloads that are delivered, until the one that is awaited has come."""
    payloads, stop = [], Event()

    def deliver(messages):
        payloads.extend(message.payload for message in messages)
        if up_to in payloads:
            stop.set()

    waits = iter(range(160))
    follow(source, deliver, stop, lambda: next(waits))
    return payloads


def old_name(publisher):
    path = urlsplit(publisher.address, allow_fragments=False).path
    return f"notmf-city-{zlib.crc32(path.encode()):08x}"


def in_order(publisher, *payloads):
    publisher.publish(payloads, **({"partition": 0} if "kafka" in publisher.address else {}))


@on("mqtts")
def test_a_window_of_20_loses_nothing_with_the_service_down_and_the_feed_killed(
    publisher, start_feed, server, client, name, tmp_path
):
    """mosquitto queues 1,000 messages for a client, and drops the rest."""
    messages = [reading(number) for number in range(3000)]
    for run, part in enumerate((messages[:1500], messages[1500:])):
        flags = "--client-id", "city"
        feed = start_feed(f"http://127.0.0.1:{free_port()}", *flags, small_window=True)
        until(lambda run=run: (tmp_path / "feed.log").read_text().count("Subscribed") > run)
        for first in range(0, 1500, 500):
            until(lambda done=1500 * run + first: waiting(tmp_path) >= done)
            publisher.publish(part[first : first + 500])
        feed.kill()
        feed.wait()
    start_feed(server.url, *flags, small_window=True)
    until(lambda: speeds(client, name) == {f"s{n}": 40 for n in range(1500)}, 120)


def waiting(folder):
    (path,) = folder.glob("notmf-feed/*/topic-*/inbox.sqlite")
    with closing(sqlite3.connect(path)) as inbox:
        return inbox.execute("SELECT count(*) FROM messages").fetchone()[0]


@on("mqtt", "kafka")
def test_two_services_with_like_named_networks_each_get_every_message(publisher, subscribe):
    with ExitStack() as resources:
        sources = [subscribe(resources, state, has_readings=True) for state in "ab"]
        in_order(publisher, b"1", b"2", b"3")
        assert [taken(source, up_to=b"3") for source in sources] == [[b"1", b"2", b"3"]] * 2
        with pytest.raises(InvalidInputError, match="its own --state-dir"):
            subscribe(resources, "a")


@on("mqtt", "kafka")
def test_a_feed_from_before_format_3_keeps_its_place(publisher, subscribe, tmp_path):
    with ExitStack() as resources:
        source = subscribe(resources, "old", client_id=old_name(publisher))
        in_order(publisher, b"before")
        taken(source, up_to=b"before")
    for payload in b"while it was upgraded", b"while it was restarted":
        in_order(publisher, payload)
        with ExitStack() as resources:
            assert taken(subscribe(resources, has_readings=True), up_to=payload) == [payload]
    stored = json.loads(next(tmp_path.glob("state/topic-*/subscription.json")).read_text())
    assert stored["format"] == 3
    assert (stored["name"] == old_name(publisher)) == ("mqtt" in publisher.address)


@on("mqtt")
def test_a_session_that_another_feed_is_using_is_left_to_it(publisher, subscribe):
    with ExitStack() as resources:
        subscribe(resources, client_id=old_name(publisher))
        assert mqtt.keep_place(publisher.address, old_name(publisher), "new") == "new"


@on("mqtt")
def test_a_retained_message_is_taken_once(publisher, subscribe):
    def connection(*live):
        with ExitStack() as resources:
            source = subscribe(resources)
            if live:
                publisher.publish(live, "city/a", retain=True)
            publisher.publish([b"end"])
            return taken(source, up_to=b"end")[:-1]

    publisher.publish([b"50"], "city/a", retain=True)
    assert connection() == [b"50"]
    assert connection(b"60", b"60") == [b"60", b"60"]
    assert connection(b"") == []


@on("kafka")
def test_a_registrys_header_is_removed_and_tombstones_are_passed_over(publisher, tmp_path):
    header = b"\0\0\0\0\n"
    in_order(publisher, header + reading(0), None, avro := header + b"\x02a\x80")
    with closing(kafka.TopicReader(publisher.address, name="city")) as source:
        assert taken(source, up_to=avro) == [reading(0), avro]
    set_aside(tmp_path, Message(avro, "test", None, topic=("city",)), "It is not text.")
    assert "Avro or Protobuf" in next(tmp_path.glob("*.reason")).read_text()


# paho leaves the socket of a failed handshake to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
@on("mqtts")
@pytest.mark.parametrize(
    ("given", "host", "cause"),
    [
        ((), "127.0.0.1", "self-signed certificate). If it is from a private authority"),
        (("CA",), "127.0.0.1", "NOTMF_FEED_CERT_FILE"),
        (("CA", "CERT", "KEY"), "localhost", "Use the host name that the certificate has"),
    ],
)
def test_a_tls_failure_gives_its_cause(
    publisher, given, host, cause, monkeypatch, caplog, tmp_path
):
    for variable in (f"NOTMF_FEED_{kind}_FILE" for kind in given):
        monkeypatch.setenv(variable, publisher.env[variable])
    address = publisher.address.replace("127.0.0.1", host)
    with closing(mqtt.Subscriber(address, name="city", folder=tmp_path)):
        until(lambda: cause in caplog.text, 15)
    gc.collect()
