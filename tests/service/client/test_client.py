import socket
import subprocess
import sys
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import polars as pl
import pytest

import notmf_service
from notmf_service import (
    Client,
    ConflictError,
    InvalidInputError,
    NotFoundError,
    ServiceError,
    UnavailableError,
)


@pytest.fixture
def loaded(client, name, history):
    client.put_network(name)
    client.post_readings(name, history)
    return name


@pytest.fixture
def flaky_proxy():
    """Answers with the statuses put in its list, one a request; None hangs up."""
    statuses = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if status := statuses.pop(0):
                self.send_response(status)
                self.end_headers()
                self.wfile.write(b'{"networks": []}')

    with HTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{proxy.server_port}", statuses
        proxy.shutdown()


def test_the_package_exports_the_client_and_its_errors():
    errors = [ConflictError, InvalidInputError, NotFoundError, ServiceError, UnavailableError]
    assert [getattr(notmf_service, name) for name in notmf_service.__all__] == [Client, *errors]


def test_the_client_loads_nothing_of_the_server():
    script = "import sys; from notmf_service import Client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"fastapi", "notmf", "redis", "scipy", "uvicorn"}.isdisjoint(modules)


def test_a_network_is_created_changed_listed_and_deleted(client, name):
    client.put_network(name, unit="mph")
    settings = client.put_network(name, rank=3).settings
    assert (settings.unit, settings.rank) == ("mph", 3)
    assert name in [network.name for network in client.list_networks()]
    client.delete_network(name)
    with pytest.raises(NotFoundError, match=name):
        client.get_network(name)


def test_a_forecast_is_the_reply_as_a_tidy_frame(client, http, loaded):
    client.fit(loaded)
    frame = client.forecast(loaded, horizon=3, segments=["007", "002"], unit="mph")
    reply = http.get(f"/v1/networks/{loaded}/forecast?horizon=3&segments=007,002&unit=mph").json()
    assert frame.columns == ["segment_id", "timestamp", "speed"]
    assert frame["segment_id"].to_list() == ["007", "002"] * 3
    assert frame["timestamp"].is_sorted()
    assert frame.filter(segment_id="002")["speed"].to_list() == reply["speeds"][1]
    assert client.model(loaded).temporal_factors


def test_estimates_mark_the_readings(client, loaded, history):
    start = history["timestamp"].max() - timedelta(hours=9)
    frame = client.estimates(loaded, segments=["001", "004"], start=start)
    sent = history.filter(pl.col("timestamp") >= start, pl.col("segment_id").is_in(["001", "004"]))
    assert len(frame) == 20
    assert frame.filter("observed").drop("observed").equals(sent)


def test_a_range_is_taken_back(client, loaded, history):
    start, end = history["timestamp"].max() - timedelta(hours=2), history["timestamp"].max()
    deletion = client.delete_readings(loaded, start=start, end=end + timedelta(hours=1))
    assert deletion.deleted == (history["timestamp"] >= start).sum()


def test_problems_are_raised_as_the_services_errors(client, name):
    with pytest.raises(InvalidInputError, match="Mars/Olympus"):
        client.put_network(name, timezone="Mars/Olympus")
    client.put_network(name)
    with pytest.raises(ConflictError):
        client.forecast(name)


def test_a_503_and_a_broken_connection_are_retried(flaky_proxy):
    url, statuses = flaky_proxy
    statuses += [503, None, 200]
    with Client(url, retries=2) as client:
        assert client.list_networks() == []


def test_other_failures_are_not_retried(flaky_proxy):
    url, statuses = flaky_proxy
    statuses += [500, 200]
    with Client(url) as client, pytest.raises(ServiceError, match="answered 500"):
        client.list_networks()


def test_no_server_is_explained():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        client = Client(f"http://127.0.0.1:{reserved.getsockname()[1]}", retries=1)
        with client, pytest.raises(UnavailableError, match="notmf serve"):
            client.list_networks()
