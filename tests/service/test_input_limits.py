"""Maps, pings, lines and trips past their limits are refused by a process with little memory."""

import bz2
import gzip
import io
import json
import multiprocessing
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from pydantic import ValidationError

from notmf_service.errors import InvalidInputError
from notmf_service.gps.pings import PingOptions, read_pings, scan_pings
from notmf_service.osm.extract import MOST_BYTES
from notmf_service.osm.segments import read_map
from notmf_service.state.details import Details
from notmf_service.travel.lines import LineBody
from notmf_service.trips.reading import read_trips
from tests.service.osm.drawing import GRID, node, way, xml

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="Only Linux caps a process's data."),
]

MIB = 2**20
SPARE_BYTES = 1024 * MIB
GTFS, PINGS, TRIPS = b"\n\x05\n\x032.0", b"id,time,lat,lon", b"depart,seconds,segments"


def with_capped_memory(read, file):
    """What the process has already reserved, as for its threads, does not count."""
    import resource

    held = 1024 * int(Path("/proc/self/status").read_text().partition("VmData:")[2].split()[0])
    _, hard = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (held + SPARE_BYTES, hard))
    read(file)


@pytest.fixture(scope="module")
def child():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POLARS_MAX_THREADS", "2")  # Each thread reserves memory of its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool


@pytest.fixture
def refusal(child, tmp_path):
    def of(read, content):
        (file := tmp_path / "input").write_bytes(content)
        with pytest.raises(InvalidInputError) as caught:
            child.submit(with_capped_memory, read, file).result()
        return str(caught.value)

    return of


def swelling(start, piece, mebibytes=2048, pack=gzip.compress):
    """Packed streams may be joined, so a mebibyte is packed once and then repeated."""
    return pack(start) + pack(piece * (MIB // len(piece))) * mebibytes


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def field(number, content):
    return varint(8 * number + 2) + varint(len(content)) + content


def pbf_block(kind, content):
    blob = b"\x10" + varint(len(content)) + field(3, zlib.compress(content))
    header = field(1, kind) + b"\x18" + varint(len(blob))
    return len(header).to_bytes(4) + header + blob


def pbf_of_300_million_nodes():
    steps = b"\x02" * 10**6
    nodes = field(2, field(2, field(1, steps) + field(8, steps) + field(9, steps)))
    data = pbf_block(b"OSMData", field(1, field(1, b"")) + nodes)
    return pbf_block(b"OSMHeader", field(4, b"DenseNodes")) + data * 300


def parquet_of_one_long_path():
    trip = {"depart": "2024-05-06 08:00", "seconds": 5, "segments": "ab," * 10**7}
    pl.DataFrame(trip).write_parquet(file := io.BytesIO())
    return file.getvalue()


def as_file(file):
    for _ in scan_pings([file], PingOptions(), timezone="UTC"):
        pass


def as_message(file):
    read_pings(file.read_bytes(), PingOptions(), timezone="UTC", received=datetime.now(UTC))


def as_trips(file):
    read_trips(file.read_bytes(), timezone="UTC")


def as_line(file):
    try:
        LineBody.model_validate(json.loads(file.read_bytes())).matched(Details())
    except ValidationError as error:
        raise InvalidInputError(error.errors()[0]["msg"]) from None


def each(cases):
    return pytest.mark.parametrize(("make", "message"), cases.values(), ids=cases)


OSM = b'<osm version="0.6">'
MAPS = {
    "gzip": (lambda: swelling(OSM, node(1).encode()), "50 times its size"),
    "bzip2": (lambda: swelling(OSM + b'<node a="', b"a", pack=bz2.compress), "50 times its size"),
    "pbf": (pbf_of_300_million_nodes, "50 times its size"),
    "long way": (lambda: xml(GRID, way(1, *range(100_001))), "100,000 nodes"),
    "hub": (
        lambda: xml(
            node(50, barrier="bollard"),
            *(node(n) + way(n, n, 50) for n in range(100, 10_000)),
        ),
        "100 roads meet at node 50",
    ),
}


@each(MAPS)
def test_maps(refusal, make, message):
    assert message in refusal(read_map, make())


def test_a_map_that_is_large_on_disk(child, tmp_path):
    with (file := tmp_path / "planet.osm.pbf").open("wb") as sparse:
        sparse.truncate(10 * MOST_BYTES)
    with pytest.raises(InvalidInputError, match="a map may have 300"):
        child.submit(with_capped_memory, read_map, file).result()


PING_FORMS = {
    "columns": (lambda: swelling(PINGS, b",a", 1), "2,000 columns"),
    "GPX depth": (lambda: swelling(b"<gpx>", b"<a>"), "32 levels"),
    "GPX tag": (lambda: swelling(b'<gpx><a b="', b"c"), "over 1 MiB"),
    "GTFS bytes": (lambda: swelling(GTFS, b"\x12\x00"), "16 MiB"),
    "GTFS entities": (lambda: swelling(GTFS, b"\x12\x00", 15), "200,000 entities"),
}
SWELLING_PINGS = {
    "JSON": lambda: swelling(b"[", b"{},"),
    "gzip in gzip": lambda: gzip.compress(swelling(gzip.compress(PINGS), b"\0"), 1),
    "GPX text": lambda: swelling(b"<gpx><a>", b"b"),
}


@each(PING_FORMS)
def test_pings(refusal, make, message):
    assert message in refusal(as_file, make())


@pytest.mark.parametrize("make", SWELLING_PINGS.values(), ids=SWELLING_PINGS)
def test_pings_that_swell(refusal, make):
    assert "200 times its size" in refusal(as_file, make())
    assert "64 MiB" in refusal(as_message, make())


def test_a_message_of_too_many_rows(refusal):
    assert "2,000,000 rows" in refusal(as_message, swelling(PINGS + b"\n", b",,,1\n", 11))


def line_of(points):
    return json.dumps({"geometry": {"type": "LineString", "coordinates": points}}).encode()


LINES = {
    "points": (lambda: line_of([""] * 3 * MIB), "20,000 points"),
    "numbers in a point": (lambda: line_of([[""] * 3 * MIB]), "20,000 points"),
    "characters": (lambda: json.dumps({"polyline": "?" * 240_002}).encode(), "240000 characters"),
    "encoded points": (lambda: json.dumps({"polyline": "?" * 40_002}).encode(), "20,000 points"),
    "one number": (lambda: json.dumps({"polyline": "_" * 239_998 + "??"}).encode(), "no encoded"),
}


@each(LINES)
def test_lines(refusal, make, message):
    assert message in refusal(as_line, make())


TRIP_FORMS = {
    "bytes": (lambda: swelling(b"[", b"{},"), "33,554,432 bytes"),
    "rows": (lambda: swelling(TRIPS + b"\n", b"2024-05-06 08:00,5,a\n"), "20,000 trips"),
    "columns": (lambda: swelling(TRIPS, b",a", 1), "2,000 columns"),
    "ids": (parquet_of_one_long_path, "2,000,000 ids"),
}


@each(TRIP_FORMS)
def test_trips(refusal, make, message):
    assert message in refusal(as_trips, make())
