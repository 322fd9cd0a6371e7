from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from notmf_service import Client
from notmf_service.errors import InvalidInputError
from tests.service.osm.drawing import node, packed, place, turn, way

MONDAY = datetime(2024, 1, 1, tzinfo=UTC)
ENDS = way(1, 10, 11, oneway="yes"), way(4, 13, 14, oneway="yes")
DIRECT = way(2, 11, 12, 13, oneway="yes")
DETOUR = way(3, 11, 31, 33, 13, oneway="yes")


@pytest.fixture
def load(on_network, draw):
    def run(*elements):
        outcome = on_network("ingest", "--segments", draw(*elements))
        assert outcome.status == 0, outcome.stderr
        return outcome

    return run


@pytest.fixture
def route(client, name):
    return lambda: client.route(name, place(10), place(14), depart=MONDAY).segment_ids


def report(client, name, segment):
    hours = [MONDAY - timedelta(hours=back) for back in range(3)]
    client.post_readings(
        name, pl.DataFrame({"segment_id": segment, "timestamp": hours, "speed": 33})
    )


def test_a_map_alone_routes_and_its_readings_go_to_osrm(load, route, client, name):
    assert load(*ENDS, DIRECT, DETOUR).stdout.endswith("Map: 4 segments on 4 ways.\n")
    assert route() == ["1_10_11", "2_11_13", "4_13_14"]

    report(client, name, "11_13")  # It could be either road, so it is attached to neither.
    report(client, name, "2_11_13")
    assert client.export_forecast(name, format="osrm", horizon=1) == b"11,12,33\n12,13,33\n"


def test_a_newer_map_lifts_a_limit_a_name_and_a_restriction(load, route, client, name):
    signed = way(2, 11, 12, 13, oneway="yes", name="Quay", maxspeed="30")
    load(*ENDS, signed, DETOUR, turn(1, 11, 2, restriction="no_straight_on"))
    details = "name", "speed_limit_kmh"
    assert client.segments(name, search="2_11").select(details).row(0) == ("Quay", 30)
    assert "3_11_13" in route()

    assert "0 added, 0 dropped, 0 split" in load(*ENDS, DIRECT, DETOUR).stdout
    assert client.segments(name, search="2_11").select(details).row(0) == (None, None)
    assert "2_11_13" in route()


def test_a_dropped_road_keeps_its_readings_but_no_route_until_it_is_back(load, route, client, name):
    load(*ENDS, DIRECT, DETOUR)
    report(client, name, "2_11_13")
    client.put_corridor(name, "quay", segments=["2_11_13"])

    outcome = load(*ENDS, DETOUR)
    assert "0 added, 1 dropped, 0 split" in outcome.stdout
    assert "1 of the old segments have readings" in outcome.stderr
    assert "The corridor 'quay' names old segments" in outcome.stderr
    assert "3_11_13" in route()
    assert client.segments(name, search="2_11")["last_speed"].item() == 33
    assert "0 dropped" in load(*ENDS, DETOUR).stdout

    assert "1 added" in load(*ENDS, DIRECT, DETOUR).stdout
    assert "2_11_13" in route()


def test_split_and_renumbered_roads_are_listed_with_their_new_ids(load, name):
    load(*ENDS, DIRECT, DETOUR)
    renumbered = way(7, 11, 31, 33, 13, oneway="yes")
    outcome = load(*ENDS, DIRECT, renumbered, way(5, 12, 22, oneway="yes"))

    assert "4 added, 0 dropped, 1 split, 1 replaced" in outcome.stdout
    (listing,) = Path().glob(f"{name}-map-changes-*.csv")
    assert listing.name in outcome.stdout
    assert listing.read_text().splitlines()[1:] == [
        "2_11_13,split,false,2_11_12 2_12_13",
        "3_11_13,replaced,false,7_11_13",
    ]


def test_the_map_of_another_place_drops_nothing(load, route):
    load(*ENDS, DIRECT)
    outcome = load(node(991), node(992), way(9, 991, 992))
    assert "3 segments of an earlier map" in outcome.stderr
    assert "2_11_13" in route()


@pytest.mark.slow
def test_a_map_goes_up_in_parts_that_fit_the_body_limit(start_server, notmf, draw):
    server = start_server(env={"NOTMF_MAX_BODY_BYTES": "12000"})
    file = draw(*(way(n, n, n + 1) for n in range(1, 49)))
    assert notmf("ingest", "--segments", file, "--network", "a", "--url", server.url).status == 0
    with Client(server.url) as client:
        assert client.segments("a")["geometry"].count() == 96


def test_a_map_gives_the_lengths_for_travel_times(notmf, draw):
    file = draw(way(1, 11, 21))  # It is 111.2 m long.
    Path("times.csv").write_text(
        "segment_id,timestamp,travel_time_seconds\n1_11_21,2024-01-01T00:00Z,10"
    )
    outcome = notmf("convert", "times.csv", "--segments", file)
    assert float(outcome.stdout.split(",")[-1]) == pytest.approx(24.87, abs=0.05)  # mph


@pytest.mark.parametrize("kind", ["osm", "osm.gz", "osm.bz2", "osm.pbf"])
def test_the_server_points_to_the_command(client, name, draw, kind):
    client.put_network(name)
    with pytest.raises(InvalidInputError, match=r"notmf ingest --network NAME --segments"):
        client.put_segments(name, packed(draw(DIRECT), kind))


def test_a_patch_unsets_only_what_it_names(client, name):
    client.put_network(name)
    client.put_segments(name, b"id,name,length_m,road_class\na,Quay,50,primary\n")
    client.patch_segments(name, b"id,unset\na,name miles\n")
    assert client.segments(name).select("name", "length_m", "road_class").row(0) == (
        None,
        None,
        "primary",
    )
    with pytest.raises(InvalidInputError, match="cannot unset 'colour'"):
        client.patch_segments(name, b"id,unset\na,colour\n")
