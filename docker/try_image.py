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
from pathlib import Path

import httpx
import numpy as np
import osmium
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


def write_map(streets, file):
    """Each two rows are the directions of one street."""
    ends = streets["start_lon", "start_lat", "end_lon", "end_lat"].to_numpy()[::2]
    places, nodes = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    with osmium.SimpleWriter(file) as writer:
        for number, place in enumerate(places.tolist(), start=1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=tuple(place)))
        for number, pair in enumerate((nodes.reshape(-1, 2) + 1).tolist(), start=1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=pair, tags={"highway": "road"}))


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
extras = "import confluent_kafka, google.transit.gtfs_realtime_pb2, paho.mqtt.client"
check(subprocess.call([sys.executable, "-c", extras]) == 0, "the feeds' libraries load")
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

with serving(), tempfile.TemporaryDirectory() as folder:
    check(forecast() == first, "the forecast is the same after a restart")
    notmf("simulate", folder, "--days", "3")
    write_map(pl.read_csv(Path(folder, "streets.csv")), roads := Path(folder, "city.osm.pbf"))
    fleet = "--network", "fleet"
    notmf("match", Path(folder, "pings.csv"), "--segments", roads, "--timezone", "UTC", *fleet)
    route = notmf("route", "--from", "-35.010,44.999", "--to", "-34.991,45.002", *fleet)
    check("typically" in route, "an .osm.pbf and pings give an arrival time")
