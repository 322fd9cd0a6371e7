"""Map matching on San Francisco's cabs, beside real OSRM's.

    python -m benchmarks.matching OSRM

OSRM is the folder `osrm` of the unzipped wheel of `osrm-bindings`.

Speed is pings over processor seconds: of the whole command on all pings, and of OSRM's server alone
on a sample of them. For accuracy, the middle one of seven pings of a moving cab is hidden, and a
match is right if it passes within 25 m of it. OSRM is tried with several radiuses, and its best
figure counts in each row.

Exits with 1 unless notmf is 8 times as quick and as often right, and ten times the pings take at
most 12 times the time and 1.5 times the memory.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep

import numpy as np
import polars as pl

from benchmarks.maps import ingest, osrm_server
from benchmarks.real_data import DIRECTORY
from benchmarks.scale.meters import cpu_seconds
from notmf_service import Client
from notmf_service.gps.archive import read_paths
from notmf_service.matching.matcher import match
from notmf_service.state.graph import Way, in_space
from tests.service.conftest import running_server

RADIUSES, TRACE, HIDDEN, CASES, NEAR_METRES = (5, 10, 20), 7, 3, 2000, 25
SAMPLED_TRACES, OSRM_LONGEST = 100, 100


def command(url, pings, work):
    """The processor seconds and the peak gigabytes of `notmf match`, with one process matching."""
    pings.write_parquet(file := work / "pings.parquet")
    flags = "--url", url, "--network", "sf", "--workers", "1", "--output", work / "speeds.parquet"
    child = subprocess.Popen([sys.executable, "-m", "notmf_service", "match", file, *flags])
    peak, status = 0, Path(f"/proc/{child.pid}/status")
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:  # `ru_maxrss` would be inherited.
        peak = max(peak, int((status.read_text().partition("VmHWM:")[2] or "0").split()[0]))
        sleep(0.2)
    child.returncode = os.waitstatus_to_exitcode(ended[1])
    assert child.returncode == 0
    return ended[2].ru_utime + ended[2].ru_stime, peak * 1024 / 1e9


def asked(ask, points, seconds, radius, **query):
    each = {"timestamps": seconds, "radiuses": [radius] * len(points)}
    query |= {name: ";".join(map(str, values)) for name, values in each.items()}
    return ask("match", points, **query).get("matchings", [])


def osrm_rate(ask, pid, points, seconds, radius):
    firsts = np.random.default_rng(0).integers(len(points) - OSRM_LONGEST, size=SAMPLED_TRACES)
    traces = [slice(first, first + OSRM_LONGEST) for first in firsts]
    traces = [trace for trace in traces if (np.diff(seconds[trace]) > 0).all()]
    began = cpu_seconds(pid)
    for trace in traces:
        asked(ask, points[trace], seconds[trace], radius, overview="false", annotations="nodes")
    return len(traces) * OSRM_LONGEST / (cpu_seconds(pid) - began)


def cases(graph, points, seconds):
    """The rows of the pings that are shown, and of those that are hidden."""
    rows = np.random.default_rng(0).integers(len(points) - TRACE, size=(20 * CASES, 1))
    rows = rows + np.arange(TRACE)
    gaps = np.diff(seconds[rows], axis=1)
    metres = np.linalg.norm(np.diff(in_space(points)[rows], axis=1), axis=2)
    rows = rows[((gaps > 0) & (gaps <= 75) & (metres > 50) & (metres < 50 * gaps)).all(axis=1)]
    rows = rows[np.unique(graph.near(points[rows[:, HIDDEN]], NEAR_METRES).points)][:CASES]
    return np.delete(rows, HIDDEN, axis=1), rows[:, HIDDEN]


def passes(lines, point):
    for line in lines:
        corners = in_space(np.array(line)) - in_space(point[None])
        starts, spans = corners[:-1], np.diff(corners, axis=0)
        part = (-np.vecdot(starts, spans) / np.vecdot(spans, spans).clip(1e-9)).clip(0, 1)
        if np.linalg.norm(starts + part[:, None] * spans, axis=1).min() <= NEAR_METRES:
            return True
    return False


def own_lines(paths, points, seconds, shown):
    gaps = np.diff(seconds[shown], axis=1, append=np.nan)
    driven, lines = match(paths, points[shown.ravel()], gaps.ravel())[0], [[] for _ in shown]
    for leg, segment, start, end, _ in zip(*driven, strict=True):
        lines[leg // (TRACE - 1)].append(paths.graph.line(Way(np.array([segment]), start, end)))
    return lines


def osrm_lines(ask, points, seconds, shown, radius):
    for rows in shown:
        found = asked(
            ask, points[rows], seconds[rows], radius, overview="full", geometries="geojson"
        )
        yield [each["geometry"]["coordinates"] for each in found]


def main(home):
    pings = pl.read_parquet(DIRECTORY / "sf_pings.parquet").sort("vehicle_id", "timestamp")
    points, seconds = pings["lon", "lat"].to_numpy(), pings["timestamp"].dt.epoch("s").to_numpy()
    with TemporaryDirectory() as folder, running_server(work := Path(folder)) as server:
        ingest(server.url, "sf", "--segments", extract := DIRECTORY / "sf_roads.osm.pbf")
        with Client(server.url) as client:
            paths = read_paths(client.get_map("sf"))
        shown, hidden = cases(paths.graph, points, seconds)

        def right(lines):
            return 100 * np.mean(list(map(passes, lines, points[hidden])))

        own, theirs = right(own_lines(paths, points, seconds, shown)), []
        with osrm_server(home, Path(shutil.copy(extract, work))) as (ask, pid):
            for radius in RADIUSES:
                share = right(osrm_lines(ask, points, seconds, shown, radius))
                theirs.append((share, rate := osrm_rate(ask, pid, points, seconds, radius)))
                print(f"OSRM, radius {radius} m: {share:.1f}% right, {rate:,.0f} pings a second")
        print(f"notmf: {own:.1f}% right of {len(hidden):,}", flush=True)
        tenth = pings.sort("timestamp").head(len(pings) // 10)
        small, large = (np.array(command(server.url, each, work)) for each in (tenth, pings))

    best_share, best_rate = np.max(theirs, axis=0)
    rate, (time, memory) = len(pings) / large[0], large / small
    print(f"notmf: {rate:,.0f} pings a second, {rate / best_rate:.1f} times OSRM's best")
    print(
        f"Ten times the pings: {time:.1f}x the time, {memory:.2f}x the memory ({large[1]:.2f} GB)"
    )
    return int(not (own >= best_share and rate >= 8 * best_rate and time <= 12 and memory <= 1.5))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
