"""`GET /route`, on a small town and on the simulated cities."""

import json
import random
import subprocess
import sys
from datetime import timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from notmf.backend import Stream
from notmf_service import demo
from notmf_service.config import ServerConfig
from notmf_service.simulation import City
from notmf_service.state.graph import RoadGraph
from tests.service.api.network import Network, refusal
from tests.service.in_process import served_in_process
from tests.service.travel.conftest import EIGHT, at

#            E              The bypass BE, EC is one-way, and so is the dead end DF.
#          /   \            GH is an island 110 m from the main road, and YZ is one 5 km away.
#   A --- B --- C --- D -> F
#           G-H
JUNCTIONS = {"A": (0, 0), "B": (1, 0), "C": (2, 0), "D": (3, 0), "E": (1.5, 0.5), "F": (3.3, 0)}
JUNCTIONS |= {"G": (1.2, -0.1), "H": (1.4, -0.1), "Y": (0, 5), "Z": (1, 5)}
ROADS = ["AB", "BA", "BC", "CB", "CD", "DC", "BE", "EC", "DF", "GH", "HG", "YZ", "ZY"]
WEST, EAST = (0.5, 0), (2.5, 0)
DIRECT, BYPASS = ["AB", "BC", "CD"], ["AB", "BE", "EC", "CD"]


def degrees(x, y):
    return [round(10 + x / 100, 6), round(56 + y / 100, 6)]


def draw(network, *, nodes=True):
    """Every road counts as a kilometre."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": [degrees(*JUNCTIONS[j]) for j in i]},
            "properties": {"segment_id": i, "length_m": 1000, "speed_limit_kmh": 45}
            | ({"from_node": ord(i[0]), "to_node": ord(i[1])} if nodes else {}),
        }
        for i in ROADS
    ]
    network.ok("PUT", "/segments", json={"type": "FeatureCollection", "features": features})
    return network


def feed(network):
    """A road takes a minute, but BC takes ten from eight o'clock."""
    network.post(at(-60), **dict.fromkeys(ROADS, 60))
    network.post(at(0), **dict.fromkeys(ROADS, 60) | {"BC": 6})
    return network


@pytest.fixture
def town(network):
    return feed(draw(network))


def text(point):
    return ",".join(map(str, point))


def ask(network, start=WEST, end=EAST, **query):
    points = {"from": text(degrees(*start)), "to": text(degrees(*end))}
    when = {} if "arrive_by" in query else {"depart": at(-30)}
    return network.send("GET", "/route", params=points | when | query)


def route(network, *points, **query):
    reply = ask(network, *points, **query)
    assert reply.is_success, reply.text
    return reply.json()


def close(network, *segments, start=-60, end=600):
    body = {"segments": segments, "start": at(start), "end": at(end)}
    network.ok("PUT", "/closures/works", json=body)


@pytest.mark.parametrize("nodes", [True, False], ids=["by nodes", "by the lines' ends"])
def test_the_quickest_way_depends_on_the_departure(network, nodes):
    town = feed(draw(network, nodes=nodes))
    early, late = route(town), route(town, depart=at(5))
    assert (early["segment_ids"], early["seconds"], early["length_m"]) == (DIRECT, [120], 2000)
    assert (late["segment_ids"], late["seconds"], late["length_m"]) == (BYPASS, [180], 3000)
    assert early["geometry"]["coordinates"] == [degrees(x, 0) for x in (0.5, 1, 2, 2.5)]
    assert (early["gaps"], early["warnings"], early["inferred_m"]) == ([], [], 0)
    # BC is still free as this trip leaves, and jammed by the time it gets there.
    assert route(town, depart=at(-0.25))["segment_ids"] == BYPASS
    assert route(town, EAST, WEST, depart=at(5))["segment_ids"] == ["DC", "CB", "BA"]
    ahead = route(town, depart=at(90))
    assert ahead["lower"][0] < ahead["seconds"][0] < ahead["upper"][0]


def test_two_points_on_one_segment_work_in_either_order(town):
    for start, end, segments, metres in [
        ((0.2, 0), (0.7, 0), ["AB"], 500),
        ((0.7, 0), (0.2, 0), ["BA"], 500),
        ((1.1, 0.1), (1.4, 0.4), ["BE"], 600),
        ((1.4, 0.4), (1.1, 0.1), ["BE", "EC", "CB", "BE"], 2400),
    ]:
        found = route(town, start, end)
        assert (found["segment_ids"], found["length_m"]) == (segments, pytest.approx(metres, abs=1))
        line = found["geometry"]["coordinates"]
        assert np.allclose([line[0], line[-1]], [degrees(*start), degrees(*end)], 0, 1e-5)
    assert route(town, WEST, WEST)["seconds"] == [0]


def test_points_at_junctions_add_no_empty_segments(town):
    assert route(town, JUNCTIONS["B"], JUNCTIONS["D"])["segment_ids"] == ["BC", "CD"]


def test_a_point_snaps_to_a_road_that_leads_somewhere(town):
    from_the_island = route(town, (1.3, -0.1), EAST)
    assert from_the_island["segment_ids"] == ["BC", "CD"]
    assert from_the_island["warnings"] == ["`from` is 111 m from the road where the route begins."]
    assert route(town, (1.25, -0.1), (1.35, -0.1))["segment_ids"] == ["GH"]
    assert route(town, WEST, (3.1, 0))["segment_ids"] == [*DIRECT, "DF"]
    assert route(town, (3.1, 0), WEST)["segment_ids"] == ["DC", "CB", "BA"]


def test_a_refusal_says_which_point_is_wrong_and_why(town):
    assert "`from` is over 500 m" in refusal(ask(town, (0.5, 0.6), EAST), 422)
    assert "`to` is over 500 m" in refusal(ask(town, WEST, (0.5, -0.46)), 422)
    assert route(town, WEST, (0.5, -0.44))["length_m"] < 1
    assert "no road joins" in refusal(ask(town, WEST, (0.5, 5)), 422)
    assert "swapped" not in refusal(ask(town, to="20,56"), 422)
    for swapped in "56,10.005", "37.8,-122.4":
        detail = refusal(ask(town, to=swapped), 422)
        assert "`to`" in detail
        assert "swapped" in detail
    assert "longitude,latitude" in refusal(ask(town, to="the quay"), 422)
    assert "week past the origin" in refusal(ask(town, depart=at(20_000)), 422)


def test_points_too_far_apart_are_refused(network):
    rows = "id,start_lon,start_lat,end_lon,end_lat\na,10,56,10.01,56\nb,19.99,56,20,56"
    network.ok("PUT", "/segments", content=rows)
    assert "the most is 500" in refusal(ask(network, (0, 0), (1000, 0)), 422)


def test_a_network_with_no_lines_is_told_to_get_a_map(network):
    network.post(at(0), a=30)
    assert "has no map" in refusal(ask(network), 409)
    network.ok("PUT", "/segments", content="id,length_m\na,100")
    assert "has no map" in refusal(ask(network), 409)


def test_until_times_the_first_departures_way_at_each_step(town):
    found = route(town, until=at(30))
    assert (found["segment_ids"], found["departures"]) == (DIRECT, [at(-30), at(30)])
    assert (found["seconds"], found["best_departure"]) == ([120, 660], at(-30))


def test_arrive_by_finds_the_latest_departure_and_its_way(town):
    early, late = route(town, arrive_by=at(-10)), route(town, arrive_by=at(30))
    assert (early["segment_ids"], early["departures"]) == (DIRECT, [at(-12)])
    assert (late["segment_ids"], late["departures"]) == (BYPASS, [at(27)])
    assert "earliest arrival" in refusal(ask(town, arrive_by=at(30), depart=at(29)), 422)
    assert "either" in refusal(ask(town, arrive_by=at(30), until=at(40)), 422)


def test_a_route_goes_round_a_closure_only_while_it_would_meet_it(town):
    close(town, "BC", start=-29, end=-20)
    ways = [route(town, depart=at(minute))["segment_ids"] for minute in (-31, -30, -21, -20.25)]
    assert ways == [DIRECT, BYPASS, BYPASS, DIRECT]
    close(town, "BC", "EC")
    assert "closure" in refusal(ask(town), 422)


def test_arrive_by_leaves_before_a_closure_that_cuts_every_way(town):
    close(town, "BC", "EC", start=-20)
    found = route(town, arrive_by=at(30))
    assert (found["segment_ids"], found["departures"]) == (DIRECT, [at(-22)])


def test_a_road_with_no_readings_goes_like_its_neighbours_in_proportion_to_its_limit(network):
    draw(network).post(at(-60), **{i: 30 for i in ROADS if i != "BC"})
    found = route(network, depart=at(-50))
    assert (found["segment_ids"], found["seconds"], found["inferred_m"]) == (DIRECT, [240], 1000)
    network.ok("PATCH", "/segments", content="id,speed_limit_kmh\nBC,90")
    assert route(network, depart=at(-50))["seconds"] == [180]


def test_a_map_with_no_readings_routes_and_says_so(network):
    found = route(draw(network))
    assert (found["segment_ids"], found["inferred_m"], found["origin"]) == (DIRECT, 2000, None)
    assert found["lower"][0] < found["typical_seconds"][0] == 200 < found["upper"][0]
    assert "no readings" in found["warnings"][0]
    assert route(network, arrive_by=at(30))["segment_ids"] == DIRECT


def test_the_client_and_the_command_give_the_route(town, client, server):
    start, end = degrees(*WEST), degrees(*EAST)
    found = client.route(town.name, start, end, depart=EIGHT + timedelta(minutes=5))
    assert (found.segment_ids, found.seconds) == (BYPASS, [180])

    options = f"--network {town.name} --url {server.url} --from {text(start)} --to {text(end)}"
    command = [sys.executable, "-m", "notmf_service", "route", *options.split(), "--depart", at(5)]
    assert "08:05  3.0 min" in subprocess.check_output(command, text=True)
    feature = json.loads(subprocess.check_output([*command, "--geojson"]))
    assert feature["geometry"] == found.geometry.model_dump(mode="json")
    assert feature["properties"]["segment_ids"] == BYPASS


@pytest.mark.parametrize("has_readings", [True, False])
def test_any_points_and_times_get_a_whole_route_or_a_refusal(network, has_readings):
    town, rng, statuses = draw(network), random.Random(0), set()
    if has_readings:
        close(feed(town), "BE", start=10, end=70)
    odd = [
        "",
        ",",
        "nan,nan",
        "inf,0",
        "1e999,1",
        "10,56,0",
        "180,90",
        "-180,-90",
        "0,0",
        "\0",
        "٣,٤",
    ]
    times = [*map(at, range(-90, 200, 17)), "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"]

    def point():
        near = rng.uniform(-0.5, 4), rng.uniform(-0.3, 0.5)
        on_the_map = [near, near, rng.choice(list(JUNCTIONS.values()))]
        return rng.choice([*(text(degrees(*p)) for p in on_the_map * 3), rng.choice(odd)])

    for _ in range(200):
        query = {key: rng.choice(times) for key in rng.sample(["depart", "until", "arrive_by"], 2)}
        reply = ask(town, **{"from": point(), "to": point()}, **query)
        statuses.add(reply.status_code)
        if reply.is_success:
            assert all(a[1] == b[0] for a, b in pairwise(reply.json()["segment_ids"]))
            assert reply.json()["seconds"][0] >= 0
    assert statuses == {200, 422}


@pytest.mark.slow
def test_routes_share_one_graph_and_the_forecasts_of_their_own_district(
    redis_url, name, monkeypatch
):
    built, forecast_for, build, forecast = [], [], RoadGraph.__init__, Stream.forecast

    def building(graph, details):
        built.append(graph)
        build(graph, details)

    def forecasting(stream, leads, segments, **options):
        forecast_for.extend(segments.tolist())
        return forecast(stream, leads, segments, **options)

    monkeypatch.setattr(RoadGraph, "__init__", building)
    monkeypatch.setattr(Stream, "forecast", forecasting)
    streets = City(30_000).streets()
    with served_in_process(ServerConfig(redis_url=f"{redis_url}?db=13")) as http:
        city = Network(http, name).put()
        city.ok("PUT", "/segments", content=streets.write_csv())
        city.post(at(0), **dict.fromkeys(streets["segment_id"], 30))
        trip = {"from": "-35,45", "to": "-35.005,45", "depart": at(70)}
        before = city.ok("GET", "/route", params=trip)
        assert 0 < len(forecast_for) < len(streets) / 4
        forecast_for.clear()
        city.ok("GET", "/route", params=trip | {"from": trip["to"], "to": trip["from"]})
        assert len(forecast_for) < len(streets) / 100

        city.post(at(1), **dict.fromkeys(streets["segment_id"], 10))
        assert city.ok("GET", "/route", params=trip)["seconds"] > before["seconds"]
        assert len(built) == 1
        city.send("DELETE")


def routes_between_its_streets(client, name, streets):
    points = streets.select("start_lon", "start_lat").sample(20, seed=0).rows()
    for start, end in zip(points[::2], points[1::2], strict=True):
        found = client.route(name, start, end)
        line = found.geometry.coordinates
        assert np.allclose([line[0], line[-1]], [start, end], 0, 1e-5)
        assert found.lower[0] <= found.seconds[0] <= found.upper[0]
        assert client.travel_times(name, segments=found.segment_ids).gaps == []


@pytest.mark.slow
def test_the_simulated_city_routes(network, client, tmp_path):
    command = [sys.executable, "-m", "notmf_service", "simulate", tmp_path, "--days", "1"]
    subprocess.run(command, check=True)
    client.put_segments(network.name, tmp_path / "streets.csv")
    network.upload(pl.read_csv(tmp_path / "readings.csv"))
    routes_between_its_streets(client, network.name, pl.read_csv(tmp_path / "streets.csv"))


@pytest.mark.slow
def test_the_demo_routes(client):
    try:
        demo.load_city(client, segments=60)
        routes_between_its_streets(client, demo.NETWORK, City(60).streets())
    finally:
        client.delete_network(demo.NETWORK)
