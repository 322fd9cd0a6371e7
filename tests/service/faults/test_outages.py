"""One server on an outside Redis that has a password, through each thing that can befall it."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
import pytest

from notmf_service import Client
from notmf_service.store.connection import connect
from tests.service.conftest import running_server
from tests.service.outside_redis import DURABLE, eventually, outside_redis

pytestmark = pytest.mark.slow

PASSWORD = "sesame"
BATCH = b"segment_id,timestamp,speed\n%s,2024-01-01T00:00:00Z,30\n"


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    options = "--requirepass", PASSWORD, "--maxmemory-policy", "volatile-lru"
    with outside_redis(tmp_path_factory.mktemp("redis"), *DURABLE, *options) as redis:
        redis.url = redis.url.replace("//", f"//:{PASSWORD}@")
        yield redis


@pytest.fixture(scope="module")
def server(outside, tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("server"), "--redis-url", outside.url) as running:
        yield running
    assert PASSWORD not in running.log.read_text()


@contextmanager
def restarting(outside):
    outside.kill()
    yield
    outside.start()


@contextmanager
def full(outside):
    with connect(outside.url) as redis:
        redis.config_set("maxmemory", 1)
        yield
        redis.config_set("maxmemory", 0)


@contextmanager
def read_only(outside):
    with connect(outside.url) as redis, socket.create_server(("127.0.0.1", 0)) as silent_primary:
        redis.replicaof(*silent_primary.getsockname())
        yield
        redis.replicaof("NO", "ONE")


def test_start_up_warns_of_eviction(server):
    assert "may evict" in server.log.read_text()


@pytest.mark.parametrize("outage", [restarting, full, read_only])
def test_an_outage_is_a_503_and_heals_by_itself(server, outside, name, outage):
    with httpx.Client(base_url=server.url, timeout=60) as http:
        network = f"/v1/networks/{name}"
        http.put(network)
        assert http.post(f"{network}/observations", content=BATCH % b"before").is_success
        with outage(outside):
            refused = http.post(f"{network}/observations", content=BATCH % b"during")
            for reply in refused, http.get("/readyz"):
                assert (reply.status_code, reply.headers["Retry-After"]) == (503, "1")
                assert PASSWORD not in reply.text
            if outage is not restarting:
                assert http.get(f"{network}/forecast").is_success
                assert http.get(f"{network}/backup").is_success
        assert eventually(lambda: http.get("/readyz").is_success)
        assert http.post(f"{network}/observations", content=BATCH % b"after").is_success
        assert http.get(f"{network}/forecast").json()["segment_ids"] == ["before", "after"]


def test_a_network_deleted_during_its_fit_stays_deleted(server, outside, client, name, history):
    client.put_network(name)
    client.post_readings(name, history)
    assert eventually(lambda: f"fitting {name}" in server.log.read_text())
    client.delete_network(name)
    client.put_network("next", model="paper", season=24, rank=3)
    client.post_readings("next", history.head(900))
    assert client.fit("next").status.fit.state == "fitted"
    with connect(outside.url) as redis:
        # If its stale feed had opened an alert, listeners have a day to hear that it closed.
        assert set(redis.keys(f"*{name}*")) <= {f"notmf:{{{name}}}:last-events".encode()}


def test_the_commands_bring_back_the_same_forecast(server, name, history, tmp_path):
    def notmf(*arguments):
        command = [sys.executable, "-m", "notmf_service", *arguments, "--url", server.url]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=120)

    with Client(server.url) as client:
        client.put_network(name, model="paper", season=24, rank=3)
        client.post_readings(name, history.head(900))
        client.fit(name)
        before = client.forecast(name, level=90)
        assert notmf("backup", "--network", name, "town.notmf").returncode == 0
        client.post_readings(name, history.head(950))
        assert "--replace" in notmf("restore", "town.notmf").stderr
        assert "900 readings" in notmf("restore", "town.notmf", "--replace").stdout
        assert client.forecast(name, level=90).equals(before)
    assert [file.name for file in tmp_path.iterdir()] == ["town.notmf"]


def test_sigterm_lets_a_request_in_flight_finish(start_server):
    server, body = start_server("--no-fit-worker"), BATCH % b"a"
    httpx.put(f"{server.url}/v1/networks/town")
    address = urlsplit(server.url)

    def refuses_newcomers():
        with socket.socket() as newcomer:
            return newcomer.connect_ex((address.hostname, address.port)) != 0

    with socket.create_connection((address.hostname, address.port), timeout=60) as sender:
        sender.sendall(
            f"POST /v1/networks/town/observations HTTP/1.1\r\nHost: {address.netloc}\r\n"
            f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode()
        )
        assert b"100 Continue" in sender.recv(4096)
        server.process.terminate()
        assert eventually(refuses_newcomers)
        sender.sendall(body)
        assert b"200 OK" in sender.recv(4096)
    assert server.process.wait(60) == 0
