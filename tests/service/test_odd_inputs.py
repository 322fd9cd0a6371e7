"""Whatever a map, pings, a line or trips hold, the result is sound or is an InvalidInputError."""

import json
import re
from contextlib import suppress
from copy import deepcopy
from itertools import pairwise

import numpy as np
import polars as pl
import polyline
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from notmf_service.errors import InvalidInputError
from notmf_service.gps.archive import DAY_MS
from notmf_service.gps.measuring import Wanted, measure
from notmf_service.gps.pings import PING_SCHEMA
from notmf_service.gps.traces import in_windows
from notmf_service.osm.features import on_the_map
from notmf_service.osm.segments import read_map
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import Metadata, State
from notmf_service.state.trip_sample import DAY_SECONDS, TripSample
from notmf_service.travel.lines import LineBody
from notmf_service.trips.placing import placed
from notmf_service.trips.reading import POINTS, read_trips
from tests.service.gps import test_pings as pings
from tests.service.gps.streets import DETAILS, PATHS, degrees
from tests.service.osm.drawing import GRID, node, packed, turn, way, xml
from tests.service.readings.test_any_bytes import (
    EXAMPLES,
    damaged,
    damages,
    replaced,
    seeded,
    values,
)

fewer = settings(seeded, max_examples=EXAMPLES // 2)
picks = st.lists(st.integers(0, 9), min_size=1, max_size=4)
odd_text = st.sampled_from(
    [
        *("", " ", "-1", "0", "nan", "inf", "1e999", "9" * 30, "٣", "[]", "[[1]]", "[1e999]"),
        *("0001-01-01T00:00:00Z", "9999-12-31 23:59:59", "2024-02-30", "POINT (1e999 .)"),
    ]
)
odd = odd_text | values
WORD = re.compile(r"[\w.:+-]+")


def reworded(text, changes):
    """The text with some of its names and values replaced."""
    for place, new in changes:
        words = list(WORD.finditer(text))
        start, end = words[place % len(words)].span()
        text = text[:start] + new + text[end:]
    return text.encode()


rewordings = st.lists(st.tuples(st.integers(0, 500), odd_text), min_size=1, max_size=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("maps")


def check_map(file, content):
    file.write_bytes(content)
    with suppress(InvalidInputError):
        road_map = read_map(file)
        features = [on_the_map(each, road_map, is_redrawn=False) for each in road_map.segments]
        json.dumps(features, allow_nan=False)
        assert len({each.id for each in road_map.segments}) == len(features)
        assert road_map.identification.table["miles"].is_finite().all()


ROADS = "".join(
    [
        node(51, barrier="gate", access="no"),
        way(1, 21, 22, 51, maxspeed="30 mph", name="Quay"),
        way(2, 22, 23, 33, 22, oneway="yes", maxspeed="DE:zone30"),
        turn(1, 22, 2, restriction="no_left_turn"),
    ]
)


@fewer
@given(rewordings)
def test_maps_with_odd_values(folder, changes):
    check_map(folder / "odd.osm", xml(GRID, reworded(ROADS, changes).decode()))


@pytest.fixture(scope="module")
def packed_maps(folder):
    (file := folder / "sound.osm").write_bytes(xml(GRID, ROADS))
    return {kind: packed(file, kind) for kind in ("osm.gz", "osm.bz2", "osm.pbf")}


@seeded
@given(st.sampled_from(["osm.gz", "osm.bz2", "osm.pbf"]), damages)
def test_damaged_maps(folder, packed_maps, kind, damage):
    check_map(folder / f"damaged.{kind}", damaged(packed_maps[kind], damage))


def check_pings(payload, **options):
    with suppress(InvalidInputError):
        found = pings.read(payload, places={}, **options).pings
        assert found.schema == PING_SCHEMA
        assert len(found.drop_nulls()) == len(found)
        assert (np.abs(found.select("lon", "lat").to_numpy()) <= (180, 90)).all()
        assert len(in_windows(found, DAY_MS)) in range(len(found), 2 * len(found) + 1)


PING_FORMS = pings.FORMS | {"GPX": pings.gpx(pings.TRACK_POINT * 2)}
PING_TEXTS = [form for form in PING_FORMS.values() if isinstance(form, str)]
ping_options = st.sampled_from(
    [{}, {"where": ["#1=1"]}, {"ignore_offsets": True}, {"time_column": ["#1", "#2"]}]
)


@seeded
@given(st.sampled_from(list(PING_FORMS.values())), damages)
def test_damaged_pings(form, damage):
    check_pings(damaged(form.encode() if isinstance(form, str) else form, damage))


@seeded
@given(st.sampled_from(PING_TEXTS), rewordings, ping_options)
def test_pings_with_odd_words(text, changes, options):
    check_pings(reworded(text, changes), **options)


@seeded
@given(st.sampled_from([text for text in PING_TEXTS if text[0] == "{"]), picks, odd, ping_options)
def test_pings_with_any_value_anywhere(text, picks, value, options):
    check_pings(json.dumps(replaced(json.loads(text), picks, value)), **options)


stamps = st.sampled_from([0, pings.SECOND]) | st.integers(0, 2**64 - 1)


@fewer
@given(st.lists(st.tuples(st.floats(width=32), stamps, st.text(max_size=2)), max_size=3), stamps)
def test_gtfs_with_any_numbers(reports, sent):
    buses = [pings.bus(lat, timestamp=at, vehicle={"id": name}) for lat, at, name in reports]
    check_pings(pings.gtfs(*buses, sent=sent))


on_the_grid = st.tuples(st.integers(0, 4), st.integers(0, 4) | st.floats(0, 4)).map(
    lambda blocks: degrees(blocks).tolist()
)
on_the_globe = st.tuples(st.floats(-180, 180), st.floats(-90, 90)).map(list)
places = st.one_of(on_the_grid, on_the_grid.map(list), on_the_grid.map(list), on_the_globe)


@settings(seeded, max_examples=EXAMPLES // 4)
@given(st.lists(st.tuples(st.integers(1, 2), st.integers(0, 200), places), min_size=1, max_size=12))
def test_any_traces_are_measured(fixes):
    rows = [f"{vehicle},{pings.SECOND + at},{lat},{lon}\n" for vehicle, at, (lon, lat) in fixes]
    found = pings.read(pings.HEADER + "".join(rows)).pings
    if len(found):
        sums = measure(PATHS, in_windows(found, DAY_MS), DAY_MS, Wanted(1)).sums
        assert np.isfinite(sums.select(pl.selectors.float()).to_numpy()).all()


def check_line(body):
    with suppress(InvalidInputError, ValidationError):
        ids, route = LineBody.model_validate(body).matched(DETAILS)
        assert ids
        assert all(a.partition("-")[2] == b.partition("-")[0] for a, b in pairwise(ids))
        assert 0 <= route.start <= 1
        assert 0 <= route.end <= 1


@seeded
@given(st.lists(places, min_size=2, max_size=4), st.none() | st.tuples(picks, odd))
def test_any_line(points, change):
    line = {"type": "LineString", "coordinates": points}
    check_line({"geometry": replaced(line, *change) if change else line})


@seeded
@given(damages, st.sampled_from([5, 6]))
def test_damaged_polylines(damage, precision):
    text = polyline.encode(degrees([(0, 0), (2, 0), (2, 1)]).tolist(), precision, geojson=True)
    check_line({"polyline": damaged(text.encode(), damage).decode("latin"), "precision": precision})


STATE = State(Metadata(settings=NetworkSettings()), details=DETAILS)
TRIP = {"depart": "2024-05-06T08:00:00Z", "seconds": 60}
TRIPS = [
    TRIP | {"segments": ["00-10", "10-20"]},
    TRIP | dict(zip(POINTS, degrees([(0.5, 0), (2, 1.5)]).ravel().tolist(), strict=True)),
]
TRIPS_CSV = f"""depart,seconds,segments,{",".join(POINTS)}
2024-05-06 08:00,60,"00-10,10-20",,,,
2024-05-06 08:10,90,,10.001,1.0,10.004,1.0
"""


def check_trips(body):
    with suppress(InvalidInputError):
        rows = read_trips(body, timezone="Europe/Berlin").rows
        trips, skipped = placed(rows, STATE)
        assert len(trips) + skipped.total() == len(rows)
        assert all(1 <= trip.seconds <= DAY_SECONDS for trip in trips)
        assert all(STATE.is_known(i) for trip in trips for i in trip.segments)
        assert set(TripSample().including(trips)) <= set(trips)


@seeded
@given(picks, odd)
def test_trips_with_any_value_anywhere(picks, value):
    check_trips(json.dumps(replaced(deepcopy(TRIPS), picks, value)).encode())


@fewer
@given(st.sampled_from([TRIPS_CSV, json.dumps(TRIPS)]), rewordings, damages)
def test_damaged_trips(text, changes, damage):
    check_trips(reworded(text, changes))
    check_trips(damaged(text.encode(), damage))
