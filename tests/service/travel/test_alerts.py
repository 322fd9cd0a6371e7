import base64
import json
import queue
import socket
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pydantic import ValidationError
from standardwebhooks import Webhook

from notmf_service.alerts.watcher import update_alerts
from notmf_service.alerts.webhooks import Courier
from notmf_service.config import ServerConfig
from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings
from notmf_service.state.alert_log import AlertLog
from notmf_service.store.connection import connect as connect_store
from notmf_service.store.writer import Store
from tests.service.api.network import refusal
from tests.service.quality.conftest import FITTED, fitted_backup, store, town  # noqa: F401
from tests.service.travel.conftest import STREETS, at, just_now

SECRET = "whsec_" + base64.b64encode(bytes(range(24))).decode()


def events(network, **headers):
    text = network.send("GET", "/stream?seconds=0", headers=headers).text
    blocks = filter(None, text.split("\n\n"))
    return [dict(line.split(": ", 1) for line in block.splitlines()) for block in blocks]


@pytest.mark.slow
def test_two_replicas_open_an_alert_once_and_either_resumes_the_stream(
    start_server, redis_url, connect
):
    options = "--redis-url", f"{redis_url}?db=11", "--no-fit-worker"
    one, other = (connect(start_server(*options, env={"NOTMF_MAX_LISTENERS": "1"})) for _ in "ab")
    # The local hour must be young, or the trip would run on into the next one.
    zone = "UTC" if datetime.now(UTC).minute < 30 else "Asia/Kolkata"
    one.put(timezone=zone).ok("PUT", "/segments", content=STREETS)
    hours = (datetime.now(UTC) - timedelta(hours=back) for back in range(1, 30))
    rows = [{"segment_id": "a", "timestamp": t.isoformat(), "speed": 60} for t in hours]
    one.ok("POST", "/observations", json=rows)
    one.ok("PUT", "/corridors/quay", json={"segments": ["a"], "alert_within_minutes": 0})
    (start,) = events(one)

    one.post(moment := just_now(), a=10)
    (alert,) = other.alerted("congestion")
    assert "6.0 minutes" in alert["detail"]
    assert other.ok("GET", "/corridors/quay")["seconds"] == 360
    gauge = f'notmf_alerts_open{{kind="congestion",network="{one.name}"}} 1.0'
    assert gauge in one.http.get("/metrics").text
    one.post(moment, a=60)
    one.alerted("congestion", is_open=False)

    version, opened, closed = events(other, **{"Last-Event-ID": start["id"]})
    assert (version["event"], json.loads(opened["data"])) == ("version", alert)
    assert other.ok("GET", "/alerts", params={"start": at(0)})["alerts"] == [
        json.loads(closed["data"])
    ]
    assert events(one, **{"Last-Event-ID": closed["id"]}) == []
    with one.http.stream("GET", f"/v1/networks/{one.name}/stream"):
        assert "NOTMF_MAX_LISTENERS" in refusal(one.send("GET", "/stream?seconds=0"), 429)


def test_a_stale_feed_is_pushed_to_the_client_and_kept_in_backups(network, client, tmp_path):
    stream = client.events(network.name)
    assert next(stream)[0] == "version"
    network.post(at(0), a=40)
    alert = next(data for kind, data in stream if kind == "alert")
    stream.close()
    client.backup(network.name, tmp_path / "backup")
    network.post(just_now(), a=40)
    network.alerted("stale_feed", is_open=False)
    client.restore(tmp_path / "backup", replace=True)
    assert [(a.id, a.kind) for a in client.alerts(network.name)] == [(alert["id"], "stale_feed")]


def test_a_stuck_sensor_and_a_feed_shift_are_alerts(town):  # noqa: F811
    speeds, hours = town.speeds.copy(), range(FITTED, FITTED + 48)
    speeds[16, hours] = 97
    alerts = town.store.alerts
    town.post(speeds, hours)
    update_alerts(town.store, town.name)
    assert alerts.read(town.name)[1].conditions.keys() == {
        ("sensor", "16"),
        ("stale_feed", town.name),
    }
    town.post(speeds / 1.609, range(hours.stop, hours.stop + 8), at_once=False)
    update_alerts(town.store, town.name)
    assert ("feed_shift", town.name) in alerts.read(town.name)[1].conditions


def test_the_log_forgets_only_the_oldest_closed_alerts():
    log, now = AlertLog(), datetime.now(UTC)
    for wave in range(7):
        conditions = {("sensor", f"{wave}-{n}"): "" for n in range(100)}
        log = log.following(conditions | {("stale_feed", "town"): ""}, version=wave, now=now)
    assert {alert.subject[0] for alert in log.alerts} == set("123456t")


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers["content-length"])), server.status
            self.send_response(status)
            self.send_header("Retry-After", server.retry_after)
            self.end_headers()
            server.received.put((status, Webhook(SECRET).verify(body, dict(self.headers))))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.retry_after, server.received = 500, "0", queue.Queue()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.slow
def test_webhooks_are_signed_retried_after_a_restart_and_not_held_up(
    start_server, redis_url, connect, receiver
):
    with socket.create_server(("127.0.0.1", 0)) as never_answers:
        ports = never_answers.getsockname()[1], receiver.server_port
        urls = ",".join(f"http://127.0.0.1:{port}/hook" for port in ports)
        env = {"NOTMF_WEBHOOKS": urls, "NOTMF_WEBHOOK_SECRET": SECRET, "NO_PROXY": "127.0.0.1"}
        options = "--redis-url", f"{redis_url}?db=10", "--no-fit-worker"
        connect(first := start_server(*options, env=env)).put().post(at(0), a=40)
        _, refused = receiver.received.get(timeout=60)
        assert receiver.received.get(timeout=60) == (500, refused)
        first.stop()

        receiver.status, receiver.received = 204, queue.Queue()
        (network := connect(start_server(*options, env=env))).post(just_now(), a=40)
        assert receiver.received.get(timeout=60) == (204, refused)
        _, closed = receiver.received.get(timeout=60)

        network.ok("DELETE", "/observations", params={"start": at(60), "end": just_now()})
        network.send("DELETE")
        last_words = [receiver.received.get(timeout=60)[1]["type"] for _ in range(2)]
    assert last_words == ["alert.opened", "alert.closed"]
    assert (refused["type"], closed["type"]) == ("alert.opened", "alert.closed")
    assert refused["data"]["id"] == closed["data"]["id"]


class Pauses:
    """Stands in for the event that stops a courier. It notes each pause, and does not wait."""

    def __init__(self, most):
        self.seconds, self._most = [], most

    def wait(self, seconds):
        self.seconds.append(seconds)
        return len(self.seconds) > self._most


@pytest.fixture
def deliver(redis_url, name, receiver):
    """Runs a new courier for some rounds, with one alert to send. Gives its pauses."""
    with connect_store(f"{redis_url}?db=14") as redis:
        lifecycle.put(kept := Store(redis), name, NetworkSettings())
        meta, log = kept.alerts.read(name)
        found = {("congestion", "<!channel> & co"): "It is\nslow."}
        kept.alerts.replace(name, meta, log, log.following(found, version=1, now=datetime.now(UTC)))

        def run(rounds):
            url = f"http://127.0.0.1:{receiver.server_port}"
            Courier(kept, url, SECRET).run(pauses := Pauses(rounds))
            return pauses.seconds

        yield run
        redis.flushdb()


def test_a_webhook_has_a_line_of_text_and_obeys_retry_after(deliver, receiver, name):
    receiver.status, receiver.retry_after = 429, "120"
    assert deliver(1) == [1, 120]
    text = f"{name}: congestion alert for &lt;!channel&gt; &amp; co opened. It is slow."
    assert receiver.received.get(timeout=60)[1]["text"] == text
    deliver(1)  # Another process must wait as well.
    assert receiver.received.empty()


def test_a_webhook_that_is_gone_gets_no_more(deliver, receiver):
    receiver.status = 410
    assert deliver(5) == [1]


def test_a_browser_that_connects_again_is_not_given_an_error(start_server, connect):
    network = connect(start_server("--no-fit-worker", env={"NOTMF_MAX_LISTENERS": "1"})).put()
    browser = {"Accept": "text/event-stream", "Last-Event-ID": "0-"}
    with network.http.stream("GET", f"/v1/networks/{network.name}/stream"):
        assert network.send("GET", "/stream", headers=browser).text == ": try again\n\n"
        assert network.send("GET", "/stream").status_code == 429


def test_webhooks_need_a_secret():
    with pytest.raises(ValidationError, match="whsec_"):
        ServerConfig(webhooks="http://127.0.0.1/hook")
