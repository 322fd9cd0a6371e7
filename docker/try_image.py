"""Runs inside the image, for check-image.sh. Its argument is the output of `buildah inspect`."""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from io import StringIO

import httpx
import polars as pl

from notmf_service import Client
from notmf_service.simulation import City

SEGMENTS, HOURS, HORIZON = 30, 21 * 24, 3

image = json.loads(sys.argv[1])["Docker"]["config"]
serve = image["Entrypoint"] + image["Cmd"]


def check(holds, claim):
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_healthy():
    _, *command = image["Healthcheck"]["Test"]
    return subprocess.run(command, capture_output=True).returncode == 0


def notmf(*arguments):
    return subprocess.check_output([*image["Entrypoint"], *arguments], text=True)


def forecast():
    return notmf("forecast", "--network", "city", "--horizon", str(HORIZON))


@contextmanager
def serving():
    server = subprocess.Popen(serve)
    try:
        deadline = time.monotonic() + 120
        while server.poll() is None and time.monotonic() < deadline and not is_healthy():
            time.sleep(1)
        check(is_healthy(), "the health check passes")
        yield
    finally:
        server.terminate()
        server.wait()
    check(server.returncode == 0, "SIGTERM stops the service cleanly")


port, key = free_port(), secrets.token_hex(32)
url = f"http://127.0.0.1:{port}"
os.environ.update(NOTMF_HOST="127.0.0.1", NOTMF_PORT=str(port), NOTMF_WRITE_KEYS=key)
os.environ.update(NOTMF_URL=url, NOTMF_KEY=key)

check(os.getuid() != 0, "the image's user is not root")
check(subprocess.call([sys.executable, "-c", "import osmium"]) == 0, "the map reader loads")
check(not is_healthy(), "the health check fails with no service")

with serving(), tempfile.NamedTemporaryFile(suffix=".csv") as readings:
    check(httpx.get(f"{url}/v1/networks").status_code == 401, "a request needs a key")
    City(SEGMENTS, missing=0.3).frame(480_000, 480_000 + HOURS).write_csv(readings.name)
    print(notmf("ingest", readings.name, "--network", "city", "--timezone", "UTC"), end="")
    with Client(url, key=key) as client:
        check(client.model("city").temporal_factors, "a model is fitted")
    first = forecast()
    speeds = pl.read_csv(StringIO(first))["speed"]
    check(speeds.is_between(1, 200).sum() == SEGMENTS * HORIZON, "every segment has a forecast")

with serving():
    check(forecast() == first, "the forecast is the same after a restart")
