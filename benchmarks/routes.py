"""Routes across San Francisco and in a simulated region of a million segments, over HTTP.

    python -m benchmarks.routes [DIRECTORY]

DIRECTORY holds the unzipped wheel of `osrm-bindings`, to time real OSRM on the same routes.
Exits with 1 unless a warm route takes at most 4 times one bare SciPy Dijkstra over the city's whole
graph, and at most 3 times as long in the region, whose graph must stay under 1 GB.
"""

import subprocess
import sys
import time
import tracemalloc
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.real_data import DIRECTORY
from notmf_service import Client
from notmf_service.simulation import City
from notmf_service.state.graph import RoadGraph, in_space
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.reader import Reader
from tests.service.conftest import running_server
from tests.service.outside_redis import free_port

ROUTES, ROUNDS, KILOMETRES = 30, 5, (8, 12)
REGION, REGION_HOURS = 1_000_000, 3
ORIGIN = datetime(2008, 6, 3, 14, tzinfo=UTC)


def load_city(client):
    client.put_network("city", timezone="America/Los_Angeles")
    client.put_segments("city", DIRECTORY / "sf_segments.geojson.gz")
    readings = pl.read_parquet(DIRECTORY / "sf_cabs.parquet").filter(pl.col("timestamp") <= ORIGIN)
    for part in readings.sort("timestamp").iter_slices(500_000):
        client.post_readings("city", part)
    client.fit("city")


def load_region(client):
    """It has too few readings for a fit. A warm route reads cached speeds from either model."""
    region, stop = City(REGION), int(ORIGIN.timestamp()) // 3600 + 1
    client.put_network("region", simulated=True)
    for part in region.streets().iter_slices(250_000):
        client.put_segments("region", part.write_csv().encode())
    for hour in range(stop - REGION_HOURS, stop):
        client.post_readings("region", region.frame(hour, hour + 1))


def pairs_across(graph):
    """Seeded pairs of points on the main network, `KILOMETRES` apart as the crow flies."""
    main = np.flatnonzero(graph.components == graph.component_sizes.argmax())
    rng, pairs = np.random.default_rng(0), []
    x, y, z = graph.starts[main].T
    points = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T
    while len(pairs) < ROUTES:
        pair = points[rng.integers(len(points), size=2)]
        if KILOMETRES[0] <= np.linalg.norm(np.diff(in_space(pair), axis=0)) / 1000 <= KILOMETRES[1]:
            pairs.append([f"{lon:.6f},{lat:.6f}" for lon, lat in pair])
    return pairs


def measured_graph(details):
    """The graph with all its indexes, and the gigabytes that it holds."""
    frame = details.frame
    tracemalloc.start()
    graph = RoadGraph(frame)
    graph.near(np.zeros((1, 2)), 1), graph.within(np.zeros(3), 1)
    _ = graph.component_sizes, graph.ways_in, graph.ways_out
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return graph, held / 1e9


def bare_searches(details, graph):
    """Over the graph that routes use, and over the smaller one of junctions, which has no turns."""
    turns, nodes = graph.turns, details.frame["nodes"].list
    segments = csr_array((graph.lengths[turns.indices], turns.indices, turns.indptr), turns.shape)
    ends = pl.concat([nodes.first(), nodes.last()]).rank("dense").to_numpy().reshape(2, -1) - 1
    junctions = csr_array((graph.lengths, tuple(ends.astype(np.int32))), (int(ends.max()) + 1,) * 2)
    main = np.flatnonzero(graph.components == graph.component_sizes.argmax())
    sources = np.random.default_rng(0).choice(main, ROUTES)
    return {
        "Dijkstra": [partial(dijkstra, segments, indices=s) for s in sources],
        "Dijkstra by junctions": [
            partial(dijkstra, junctions, indices=s) for s in ends[0, sources]
        ],
    }


def get(connection, path):
    try:
        connection.request("GET", path)
        reply = connection.getresponse()
    except ConnectionError:  # The server has closed a connection that was idle.
        connection.close()
        connection.request("GET", path)
        reply = connection.getresponse()
    body = reply.read()
    assert reply.status == 200, body


def requests(port, path, pairs):
    """`path` takes two points and a minute, so that some trips run into the next step."""
    connection = HTTPConnection("127.0.0.1", port)
    return [
        partial(get, connection, path.format(*pair, 60 * n // ROUTES))
        for n, pair in enumerate(pairs)
    ]


@contextmanager
def osrm(home, work):
    """The port of real OSRM on the city's map."""
    (extract := work / "city.osm.pbf").symlink_to(DIRECTORY.resolve() / "sf_roads.osm.pbf")
    graph, port = work / "city.osrm", free_port()
    for program, *arguments in (
        ("osrm-extract", "-p", home / "share/profiles/car.lua", extract),
        ("osrm-partition", graph),
        ("osrm-customize", graph),
    ):
        subprocess.run([home / "bin" / program, *arguments], capture_output=True, check=True)
    command = [home / "bin/osrm-routed", "-a", "mld", "-i", "127.0.0.1", "-p", str(port), graph]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as router:
        try:
            while router.poll() is None:
                with suppress(ConnectionRefusedError):
                    HTTPConnection("127.0.0.1", port).connect()
                    break
                time.sleep(0.1)
            yield port
        finally:
            router.terminate()


def milliseconds(call):
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


def compare(client, port, store, osrm_port=None):
    city = store.state("city").details
    region, gigabytes = measured_graph(store.state("region").details)
    sides = bare_searches(city, city.graph)
    for name, graph in ("city", city.graph), ("region", region):
        path = f"/v1/networks/{name}/route?from={{}}&to={{}}&depart=2008-06-03T15:{{:02}}:00Z"
        pairs = pairs_across(graph)
        first = milliseconds(requests(port, path, pairs)[0])
        reading = pl.DataFrame({"segment_id": graph.ids[0], "timestamp": ORIGIN, "speed": 31.0})
        client.post_readings(name, reading)
        renewed = milliseconds(requests(port, path, pairs)[0])
        print(f"{name}: {first:,.0f} ms at first, and {renewed:,.0f} ms after a new reading")
        sides[name] = requests(port, path, pairs)
    if osrm_port:
        path = "/route/v1/driving/{};{}?overview=full&geometries=geojson"
        sides["OSRM"] = requests(osrm_port, path, pairs_across(city.graph))

    # The sides take turns, so that they share the machine's changes of pace. One round warms up.
    turns = list(zip(*sides.values(), strict=True))
    times = [[list(map(milliseconds, turn)) for turn in turns] for _ in range(1 + ROUNDS)]
    medians = dict(zip(sides, np.median(times[1:], axis=(0, 1)), strict=True))
    for name, median in medians.items():
        print(f"{name}: {median:.1f} ms")
    over_bare, over_city = (
        medians["city"] / medians["Dijkstra"],
        medians["region"] / medians["city"],
    )
    print(f"A route in the city takes {over_bare:.2f} times one Dijkstra.")
    print(f"The region takes {over_city:.2f} times the city, with a graph of {gigabytes:.2f} GB.")
    return int(not (over_bare <= 4 and over_city <= 3 and gigabytes < 1))


def main(engines=None):
    with ExitStack() as stack:
        work = Path(stack.enter_context(TemporaryDirectory()))
        redis_url = stack.enter_context(embedded_store(work / "store"))
        server = stack.enter_context(running_server(work, env={"NOTMF_REDIS_URL": redis_url}))
        load_city(client := stack.enter_context(Client(server.url)))
        load_region(client)
        osrm_port = engines and stack.enter_context(osrm(Path(engines).resolve() / "osrm", work))
        port = int(server.url.rsplit(":")[-1])
        return compare(client, port, Reader(connect(redis_url)), osrm_port)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
