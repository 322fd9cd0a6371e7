"""Importing OpenStreetMap extracts: how it scales, and how it agrees with real OSRM.

    python -m benchmarks.maps DATA DIRECTORY [scaling] [agreement] [cabs]

DATA holds `sf_roads.osm.pbf`, `sf_cabs.parquet` and `exports/sf_north.osm.gz`. DIRECTORY holds the
unzipped wheel of `osrm-bindings`. Exits with 1 if a part misses its target.
"""

import gzip
import math
import random
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import osmium

from benchmarks.routers import run
from notmf_service import Client
from notmf_service.errors import InvalidInputError
from notmf_service.osm.segments import read_map
from notmf_service.state.graph import in_space
from tests.service.conftest import running_server
from tests.service.outside_redis import free_port

COPIES, MOST_RATIO, PAIRS = 10, 12, 500
SNAP_METRES = 500  # notmf refuses to move a point further, so such a difference is by design.
FERRY_BUILDING, OCEAN_BEACH = (-122.3937, 37.7955), (-122.5090, 37.7640)
_ONE_REQUEST = {"Connection": "close"}  # OSRM drops a connection that is kept open for long.


def ingest(url, network, *arguments):
    """The seconds that the command takes."""
    began = time.perf_counter()
    flags = "--url", url, "--network", network, "--timezone", "America/Los_Angeles"
    run(sys.executable, "-m", "notmf_service", "ingest", *flags, *arguments)
    return time.perf_counter() - began


@contextmanager
def osrm_server(home, extract, *options):
    """Real OSRM with its car profile: a function that asks a service about points, and its pid."""
    graph, port = extract.with_name(extract.name.partition(".")[0] + ".osrm"), free_port()
    run(home / "bin/osrm-extract", "-p", home / "share/profiles/car.lua", extract)
    run(home / "bin/osrm-partition", graph)
    run(home / "bin/osrm-customize", graph, *options)
    command = [home / "bin/osrm-routed", "-a", "mld", "-i", "127.0.0.1", "-p", str(port), graph]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as router,
        httpx.Client(transport=httpx.HTTPTransport(retries=8), headers=_ONE_REQUEST) as http,
    ):

        def ask(service, points, **query):
            path = ";".join(f"{lon:.7f},{lat:.7f}" for lon, lat in points)
            url = f"http://127.0.0.1:{port}/{service}/v1/driving/{path}"
            return http.get(url, params=query, timeout=60).json()

        try:
            yield ask, router.pid
        finally:
            router.terminate()


@contextmanager
def osrm(home, extract, *options):
    """A function that asks real OSRM for a route through some points."""
    with osrm_server(home, extract, *options) as (ask, _):

        def route(*points, **query):
            if "routes" not in (found := ask("route", points, **query)):
                return None
            return found["routes"][0] | {"moved": max(p["distance"] for p in found["waypoints"])}

        yield route


def tile(source, target):
    """Copies of a map side by side, each with ids of its own."""
    with osmium.SimpleWriter(target) as writer:
        for kind in osmium.osm.NODE, osmium.osm.WAY:
            for copy in range(COPIES):
                shift = copy * 10**11
                for each in osmium.FileProcessor(source, kind):
                    if each.is_node():
                        moved = {"location": (each.lon + copy * 0.2, each.lat)}
                    else:
                        moved = {"nodes": [node.ref + shift for node in each.nodes]}
                    writer.add(each.replace(id=each.id + shift, **moved))


def scaling(url, client, data, home, work):
    tile(data / "sf_roads.osm.pbf", work / "tiled.osm.pbf")
    small = ingest(url, "small", "--segments", data / "sf_roads.osm.pbf")
    large = ingest(url, "large", "--segments", work / "tiled.osm.pbf")
    for name, seconds in ("small", small), ("large", large):
        print(f"{len(client.segments(name)):,} segments: {seconds:.1f} s")
    print(f"{COPIES} times the map takes {large / small:.1f} times as long.")
    return large / small <= MOST_RATIO


def along(start, end, share):
    return tuple(a + share * (b - a) for a, b in zip(start, end, strict=True))


def explanation(is_only_theirs, access, way, ends):
    if is_only_theirs and access in ("private", "customers"):
        return "OSRM keeps private roads at a high cost, and notmf leaves them out."
    if not is_only_theirs and math.dist(*in_space(np.array(ends))) < 3:
        return "The stretch is under 3 m long, too short for OSRM to order two points on it."
    return f"Only {'OSRM' if is_only_theirs else 'notmf'} drives straight along way {way}."


def agreement(url, client, data, home, work):
    """Points are drawn on all of the file's ways, whether notmf takes them for roads or not."""
    source = data / "exports/sf_north.osm.gz"
    ingest(url, "north", "--segments", source)
    (extract := work / "north.osm").write_bytes(gzip.decompress(source.read_bytes()))
    ours = {pair for each in read_map(source).segments for pair in pairwise(each.nodes)}
    stretches = [
        ((a.ref, b.ref), (a.lon, a.lat), (b.lon, b.lat), way.tags.get("access"), way.id)
        for way in osmium.FileProcessor(source).with_locations()
        if way.is_way()
        for a, b in pairwise(way.nodes)
        if a.location.valid() and b.location.valid()
    ]

    def can_drive(start, end):
        try:
            return bool(client.route("north", start, end))
        except InvalidInputError:
            return False

    rng, verdicts, differences = random.Random(0), Counter(), Counter()
    with osrm(home, extract) as ask:
        for _ in range(PAIRS):
            ends = [along(a, b, 0.5) for _, a, b, *_ in rng.sample(stretches, 2)]
            verdicts[verdict := (can_drive(*ends), bool(found := ask(*ends)))] += 1
            if verdict[0] != verdict[1]:
                print(f"  From {ends[0]} to {ends[1]}: notmf {verdict[0]}, OSRM {verdict[1]}")
                if found:
                    print(f"  OSRM moved one of the points by {found['moved']:,.0f} m.")
                    verdicts["moved"] += found["moved"] > SNAP_METRES

        # OSRM has a direction if its route between two points of a stretch is that stretch alone.
        for nodes, a, b, access, way in stretches:
            for pair, start, end in (nodes, a, b), (nodes[::-1], b, a):
                found = ask(along(start, end, 0.3), along(start, end, 0.7), annotations="nodes")
                theirs = bool(found) and found["legs"][0]["annotation"]["nodes"] == list(pair)
                if theirs != (pair in ours):
                    differences[explanation(theirs, access, way, (start, end))] += 1

    print(
        f"Of {PAIRS} pairs, both drive {verdicts[True, True]}, neither {verdicts[False, False]}, "
        f"only notmf {verdicts[True, False]}, and only OSRM {verdicts[False, True]}."
    )
    print(f"Of {2 * len(stretches):,} directions between two nodes, {differences.total()} differ.")
    for reason, count in differences.most_common():
        print(f"  {count}: {reason}")
    return verdicts[True, True] + verdicts[False, False] + verdicts["moved"] == PAIRS


def cabs(url, client, data, home, work):
    (extract := work / "sf.osm.pbf").write_bytes((data / "sf_roads.osm.pbf").read_bytes())
    seconds = ingest(url, "sf", data / "sf_cabs.parquet", "--segments", extract)
    print(f"`notmf ingest` took {seconds:.0f} s, and `notmf route` says:")
    origin = client.get_network("sf").status.origin
    points = [f"{lon},{lat}" for lon, lat in (FERRY_BUILDING, OCEAN_BEACH)]
    flags = "--network", "sf", "--url", url, "--depart", origin.isoformat(), "--level", "90"
    command = sys.executable, "-m", "notmf_service", "route", *flags
    print(run(*command, f"--from={points[0]}", f"--to={points[1]}")[:1000])

    speeds = work / "speeds.csv"
    speeds.write_bytes(client.export_forecast("sf", format="osrm", horizon=1))
    times = []
    for options in (), ("--segment-speed-file", speeds):
        with osrm(home, extract, *options) as ask:
            times.append(ask(FERRY_BUILDING, OCEAN_BEACH)["duration"])
    print(f"OSRM: {times[0]:.0f} s on its own, and {times[1]:.0f} s with the exported speeds.")
    return times[0] != times[1]


def main(data, engines, *names):
    parts = [each for each in (scaling, agreement, cabs) if not names or each.__name__ in names]
    with (
        TemporaryDirectory() as directory,
        running_server(work := Path(directory)) as server,
        Client(server.url) as client,
    ):
        folders = Path(data).resolve(), Path(engines).resolve() / "osrm", work
        met = [part(server.url, client, *folders) for part in parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
