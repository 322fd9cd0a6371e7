"""A publisher of each kind on loopback, and a feed in a process of its own."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from paho.mqtt import publish

from tests.prerequisites import require_program
from tests.service.outside_redis import free_port, self_signed

SECRET = "not-for-the-log"
# Tansu lets a consumer join after half of its session's timeout.
QUICK_KAFKA = {"NOTMF_KAFKA_SESSION_TIMEOUT_MS": "3500", "NOTMF_KAFKA_HEARTBEAT_INTERVAL_MS": "300"}
# mosquitto grants the window that a client asks for, where other brokers cap it.
SMALL_WINDOW = """
import runpy
from notmf_service.feed import mqtt
mqtt._UNACKNOWLEDGED = 20
runpy.run_module("notmf_service", run_name="__main__")
"""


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
def listening(command, port):
    def is_up():
        with socket.socket() as connection:
            return connection.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as broker:
        try:
            until(is_up)
            yield
        finally:
            broker.kill()


@contextmanager
def mosquitto(directory, *, tls=False):
    """With `tls`, the feed's port asks for a client certificate. Tests publish on a plain one."""
    port, program = free_port(), require_program("mosquitto")
    # Run by root, mosquitto would become a user who cannot read the keys.
    settings = f"user root\nallow_anonymous true\nlistener {port} 127.0.0.1\n"
    address, env = f"mqtt://127.0.0.1:{port}/city/#", {}
    if tls:
        (theirs := directory / "broker").mkdir(), (ours := directory / "feed").mkdir()
        authority, certificate = self_signed(theirs)[0], self_signed(ours)[0]
        settings += (
            f"listener {(secure := free_port())} 127.0.0.1\nrequire_certificate true\n"
            f"cafile {certificate}\ncertfile {authority}\nkeyfile {authority.with_suffix('.key')}\n"
        )
        address = f"mqtts://127.0.0.1:{secure}/city/#"
        files = {"CA": authority, "CERT": certificate, "KEY": certificate.with_suffix(".key")}
        env = {f"NOTMF_FEED_{kind}_FILE": str(path) for kind, path in files.items()}
    (config := directory / "mosquitto.conf").write_text(settings)

    def send(payloads, topic="city/speeds", retain=False):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        publish.multiple(messages, hostname="127.0.0.1", port=port)

    with listening([program, "-c", config], port):
        yield SimpleNamespace(address=address, publish=send, env=env)


@contextmanager
def kafka():
    """Tansu, a broker that speaks Kafka's protocol, with a topic of three partitions."""
    host = f"127.0.0.1:{(port := free_port())}"
    urls = "--listener-url", f"tcp://{host}", "--advertised-listener-url", f"tcp://{host}"
    with listening([require_program("tansu"), "broker", *urls], port):
        admin = AdminClient(config := {"bootstrap.servers": host, "log_level": 0})
        admin.create_topics([NewTopic("city.speeds", 3, 1)])["city.speeds"].result(30)
        producer = Producer(config)

        def send(payloads, partition=None):
            for number, payload in enumerate(payloads):
                chosen = number % 3 if partition is None else partition
                producer.produce("city.speeds", payload, partition=chosen)
            assert producer.flush(30) == 0

        yield SimpleNamespace(address=f"kafka://{host}/city.speeds", publish=send)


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
        "mqtts": lambda: mosquitto(tmp_path, tls=True),
        "kafka": kafka,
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
        **QUICK_KAFKA,
        **getattr(publisher, "env", {}),
    }
    with ExitStack() as stack, (tmp_path / "feed.log").open("ab") as log:

        def start(url, *more, small_window=False):
            flags = "--network", name, "--url", url, "--every", "0.02", *more
            program = ("-c", SMALL_WINDOW) if small_window else ("-m", "notmf_service")
            command = [sys.executable, *program, "feed", *flags]
            feed = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=env, stderr=log))
            stack.callback(feed.kill)
            return feed

        yield start
