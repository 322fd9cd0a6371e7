"""A publisher of each kind on loopback, and a feed in a process of its own."""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from paho.mqtt import publish

from tests.prerequisites import require_program
from tests.service.outside_redis import free_port

SECRET = "not-for-the-log"


def until(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.05)


@contextmanager
def web_publisher():
    """`replies` are served in turn, each until it has been fetched. A number is a status."""
    seen = SimpleNamespace(replies=[], requests=[], tag=0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.requests.append((time.monotonic(), self.headers))
            if seen.replies and self.headers["If-None-Match"] == f'"{seen.tag}"':
                seen.replies.pop(0)
                seen.tag += 1
            reply = seen.replies[0] if seen.replies else 304
            if isinstance(reply, int):
                seen.replies[:1] = []
            with suppress(OSError):
                self.send_response(reply if isinstance(reply, int) else 200)
                self.send_header("ETag", f'"{seen.tag}"')
                self.send_header("Retry-After", "1")
                self.send_header("Content-Length", 0 if isinstance(reply, int) else len(reply))
                self.end_headers()
                self.wfile.write(b"" if isinstance(reply, int) else reply)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        seen.address = f"http://127.0.0.1:{server.server_port}/{SECRET}?key={SECRET}"
        seen.publish = seen.replies.extend
        yield seen
        server.shutdown()


@contextmanager
def mosquitto(directory):
    port, program = free_port(), require_program("mosquitto")
    (config := directory / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\n"
    )

    def send(payloads):
        messages = [("city/speeds", payload, 1, False) for payload in payloads]
        publish.multiple(messages, hostname="127.0.0.1", port=port)

    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL) as broker:
        try:
            yield SimpleNamespace(address=f"mqtt://127.0.0.1:{port}/city/#", publish=send)
        finally:
            broker.kill()


@contextmanager
def mock_kafka():
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = producer.list_topics("speeds", timeout=30).brokers.values()

    def send(payloads):
        for payload in payloads:
            producer.produce("speeds", payload)
        assert producer.flush(30) == 0

    yield SimpleNamespace(address=f"kafka://127.0.0.1:{broker.port}/speeds", publish=send)


@contextmanager
def folder(directory):
    directory.mkdir()

    def send(payloads):
        for payload in payloads:
            (directory / str(time.time_ns())).write_bytes(payload)

    yield SimpleNamespace(address=str(directory), publish=send)


@pytest.fixture
def publisher(request, tmp_path):
    opened = {
        "http": web_publisher,
        "mqtt": lambda: mosquitto(tmp_path),
        "kafka": mock_kafka,
        "folder": lambda: folder(tmp_path / "drop"),
    }
    with opened[request.param]() as running:
        yield running


@pytest.fixture
def start_feed(tmp_path, publisher, name):
    """Each run adds to feed.log."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("NOTMF_")} | {
        "NOTMF_FEED_SOURCE": publisher.address,
        "NOTMF_FEED_HEADER_X_API_KEY": SECRET,
        "NOTMF_KAFKA_SESSION_TIMEOUT_MS": "3500",
        "NOTMF_KAFKA_HEARTBEAT_INTERVAL_MS": "300",
    }
    with ExitStack() as stack, (tmp_path / "feed.log").open("ab") as log:

        def start(url, *more):
            flags = "--network", name, "--url", url, "--every", "0.02", *more
            command = [sys.executable, "-m", "notmf_service", "feed", *flags]
            feed = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=env, stderr=log))
            stack.callback(feed.kill)
            return feed

        yield start
