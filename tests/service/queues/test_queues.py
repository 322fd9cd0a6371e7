import io
import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from tests.service.api.network import refusal
from tests.service.cli.conftest import notmf, on_network  # noqa: F401

MONDAY, FREE = datetime(2024, 5, 6, tzinfo=UTC), 90.0
METRE = 1 / 111_195  # in degrees, near the equator


def road(ids, points, name=None):
    """Segments between points that are given in metres east and north."""
    return [
        {"segment_id": i, "name": name}
        | {"start_lon": 10 + x * METRE, "start_lat": 1 + y * METRE}
        | {"end_lon": 10 + to_x * METRE, "end_lat": 1 + to_y * METRE}
        for i, ((x, y), (to_x, to_y)) in zip(ids, pairwise(points), strict=True)
    ]


def along(*metres):
    return [(x, 0) for x in metres]


EAST = along(0, 500, 1000, 1500, 1600, 2100, 2600, 3100)
RING = road("abcdefg", EAST, "Ring Road") + road("GFEDCBA", EAST[::-1], "=Ring Road West")


def time(hours):
    return f"{MONDAY + timedelta(hours=hours):%FT%TZ}"


class Day:
    """Three days of free flow come before hour `start`. `daily` has speeds by hour of day."""

    def __init__(self, network, segments=RING, *, minutes=60, daily=None, start=0):
        self.network, self.ids = network, [each["segment_id"] for each in segments]
        network.put(step_minutes=minutes, refit_every=0)
        network.ok("PUT", "/segments", content=pl.DataFrame(segments).write_csv())
        hours = np.arange(start - 72, start, minutes / 60).tolist()
        self.post({hour: (daily or {}).get(hour % 24, {}) for hour in hours})

    def post(self, hours):
        """Segments that are not named flow, and those given None are silent."""
        rng = np.random.default_rng(0)
        rows = [
            {"segment_id": i, "timestamp": time(hour), "speed": speed}
            for hour, speeds in hours.items()
            for i in self.ids
            if (speed := speeds.get(i, FREE + rng.uniform(-1, 1))) is not None
        ]
        self.network.ok("POST", "/observations", json=rows)
        return self

    def queues(self, hour=0, **params):
        return self.network.ok("GET", "/queues", params={"at": time(hour), **params})["queues"]

    def runs(self, hour=0):
        return ["".join(queue["segment_ids"]) for queue in self.queues(hour)]

    def bottlenecks(self, **params):
        return self.network.ok("GET", "/bottlenecks", params=params)["bottlenecks"]


def slow(ids, speed=18):
    return dict.fromkeys(ids, speed)


def test_a_queue_is_one_row_from_its_start_to_its_end(network):
    day = Day(network).post({0: slow("c"), 1: slow("bc"), 2: slow("abc"), 3: slow("ab"), 4: {}})
    (queue,) = day.queues(2.5)
    assert queue == {
        "head": "c",
        "name": "Ring Road",
        "segment_ids": ["a", "b", "c"],
        "length_m": pytest.approx(1500, abs=1),
        "speed": 18,
        "delay_seconds": pytest.approx(240, abs=2),
        "typical_delay_seconds": pytest.approx(0, abs=60),
        "since": time(0),
        "clears": time(4),
        "is_typical": False,
    }
    assert day.queues(-1) == day.queues(4) == []
    assert day.queues(2, unit="m/s")[0]["speed"] == 5


@pytest.mark.parametrize(
    ("speeds", "expected"),
    [
        (slow("bce"), ["bcde"]),  # 100 m that flow
        (slow("ac") | {"b": None}, ["abc"]),  # 500 m that are silent
        (slow("a") | slow("c", 10), ["c", "a"]),  # 500 m that flow
        (slow("ae") | slow("bcd", None), ["a", "e"]),
        (slow("bc") | slow("ad", None), ["bc"]),  # A gap is never an end.
        (slow("abc") | slow("ABC", 10), ["CBA", "abc"]),
        (slow("d", 2), []),  # a red light
        (slow("b", 50), []),  # 16 seconds
    ],
)
def test_gaps_directions_and_red_lights(network, speeds, expected):
    assert sorted(Day(network).post({0: speeds}).runs()) == sorted(expected)


def test_the_longest_delay_comes_first(network):
    day = Day(network).post({0: slow("ab", 30) | slow("f", 5) | slow("C")})
    assert day.runs() == ["f", "C", "ab"]
    assert [queue["head"] for queue in day.queues(limit=1)] == ["f"]
    box = f"{10 + 2200 * METRE},0,11,2"
    assert [queue["head"] for queue in day.queues(bbox=box)] == ["f"]


def test_a_queue_goes_round_a_bend_and_keeps_to_its_road_at_a_crossing(network):
    crossing = road("xy", [(500, -500), (500, 0), (500, 500)])
    day = Day(network, road("abc", [*along(0, 500, 1000), (1000, 500)]) + crossing)
    day.post({0: slow("abcxy"), 1: slow("ay")})
    assert (day.runs(0), day.runs(1)) == (["abc", "xy"], ["ay"])


def test_a_crossover_does_not_join_the_sides_of_a_divided_road(network):
    sides = road("ab", along(0, 500, 1000)) + road("BA", [(1000, 30), (500, 30), (0, 30)])
    day = Day(network, sides + road("x", [(500, 0), (500, 30)])).post({0: slow("axA")})
    assert sorted(day.runs()) == ["A", "ax"]


def test_a_ring_is_one_queue(network):
    square = road("abcd", [(0, 0), (500, 0), (500, 500), (0, 500), (0, 0)])
    (queue,) = Day(network, square).post({0: slow("abcd")}).queues()
    assert "".join(queue["segment_ids"]) in "abcdabc"
    assert (len(queue["segment_ids"]), queue["head"]) == (4, queue["segment_ids"][-1])


def test_points_are_joined_by_a_corridor(network):
    points = [
        {"segment_id": i, "lon": 10 + n / 100, "lat": 1.0, "length_m": 800}
        for n, i in enumerate("qwerty")
    ]
    day = Day(network, points).post({0: slow("wer")})
    assert sorted(day.runs()) == ["e", "r", "w"]
    network.ok("PUT", "/corridors/north", json={"segments": list("qwerty")})
    assert day.runs() == ["wer"]
    (feature,) = network.ok("GET", f"/queues?format=geojson&at={time(0)}")["features"]
    assert feature["geometry"]["coordinates"] == [[10.01, 1], [10.02, 1], [10.03, 1]]


def test_a_corridor_joins_lines_that_meet_though_their_nodes_differ(network):
    lines = road("ab", along(0, 500, 1000))
    day = Day(network, [lines[0] | {"nodes": "1 2"}, lines[1] | {"nodes": "3 4"}])
    corridor = network.ok("PUT", "/corridors/east", json={"segments": ["a", "b"]})
    assert corridor["gaps"] == [{"after": "a", "before": "b", "metres": 0}]
    assert day.post({0: slow("ab")}).runs() == ["ab"]


def test_an_estimate_is_no_queue_but_the_usual_rush_is_forecast(network):
    day = Day(network, daily={7: slow("bc"), 8: slow("bc")})
    day.post({hour: slow("bc", None) for hour in range(12)})
    network.fit()
    assert day.queues(7) == []
    (queue,) = day.queues(24 + 8)
    assert (queue["since"], queue["clears"]) == (time(24 + 7), time(24 + 9))
    assert queue["is_typical"]
    day.post({hour: slow("bc", None) for hour in range(12, 28)})
    assert day.queues(24 + 8) == []


def test_a_reading_holds_for_a_quarter_of_an_hour(network):
    silent = {minutes / 60: slow("bc", None) for minutes in (15, 30, 45)}
    day = Day(network, minutes=15).post({0: slow("bc")} | silent)
    assert (day.runs(0.25), day.runs(0.5)) == (["bc"], [])


def test_closed_roads_and_faulty_sensors_make_no_queue(network):
    day = Day(network).post({0: slow("bf"), 1: slow("bf")})
    span = {"start": time(0), "end": time(2)}
    network.ok("PUT", "/closures/works", json=span | {"segments": ["b"]})
    assert day.runs(0) == day.runs(1) == ["f"]
    network.ok("PUT", "/overrides/loop", json=span | {"segments": ["f"], "verdict": "faulty"})
    assert day.runs(0) == day.runs(1) == []


def test_a_queue_that_outlasts_a_day_has_no_end_in_sight(network):
    day = Day(network).post({hour: slow("b", 10 + hour % 7) for hour in range(27)})
    assert day.queues(0)[0]["clears"] is None


def test_bottlenecks_count_each_queue_once_though_its_head_moves(network):
    hours = {0: slow("c"), 1: slow("bc"), 2: slow("b"), 3: {}, 4: slow("c"), 5: slow("F"), 6: {}}
    day = Day(network).post(hours)
    first, second = day.bottlenecks()
    assert first == {
        "head": "c",
        "name": "Ring Road",
        "occurrences": 2,
        "minutes": 240,
        "mean_length_m": pytest.approx(625, abs=1),
        "impact": pytest.approx(2500 * 60, rel=0.001),
    }
    assert (second["head"], second["occurrences"]) == ("F", 1)
    assert [each["minutes"] for each in day.bottlenecks(start=time(2), end=time(5))] == [60, 60]
    assert day.bottlenecks(start=time(500)) == day.bottlenecks(end=time(-500)) == []
    assert "swap" in refusal(
        network.send("GET", f"/bottlenecks?start={time(2)}&end={time(1)}"), 422
    )


def test_two_queues_that_merge_stay_two_bottlenecks(network):
    day = Day(network).post({0: slow("af"), 1: slow("af"), 2: slow("abcdef"), 3: slow("f")})
    assert [(b["head"], b["minutes"]) for b in day.bottlenecks()] == [("f", 240), ("a", 120)]


def test_files_the_client_and_the_commands(network, client, on_network):  # noqa: F811
    Day(network).post({0: slow("BC"), 1: {}})
    (queue,) = client.queues(network.name, at=MONDAY).queues
    (bottleneck,) = client.bottlenecks(network.name).bottlenecks
    assert (queue.head, queue.clears, bottleneck.minutes) == ("B", MONDAY + timedelta(hours=1), 60)

    printed = on_network("queues", "--at", time(0)).stdout
    row = pl.read_csv(io.StringIO(printed)).row(0, named=True)
    assert (row["name"], row["segment_ids"], row["since"]) == ("'=Ring Road West", "C B", time(0))
    printed = on_network("bottlenecks", "--format", "geojson").stdout
    assert json.loads(printed)["features"][0]["properties"] == bottleneck.model_dump()
    (line,) = json.loads(client.export_queues(network.name, format="geojson", at=MONDAY))[
        "features"
    ]
    assert len(line["geometry"]["coordinates"]) == 3


def test_a_network_needs_readings_and_lengths(network):
    network.put()
    assert "no readings" in refusal(network.send("GET", "/queues"), 409)
    network.post(time(0), a=10)
    assert "lengths" in refusal(network.send("GET", f"/queues?at={time(0)}"), 409)
    assert "lengths" in refusal(network.send("GET", "/bottlenecks"), 409)


def test_an_alert_follows_its_queue_and_closes_only_on_a_reading(network):
    today = (datetime.now(UTC) - MONDAY).days * 24 - 24
    network.put(queue_alerts=True, refit_every=0)
    day = Day(network, daily={0: slow("F"), 1: slow("F")}, start=today)

    def alerts_after(hour, speeds, **settings):
        day.post({today + hour: speeds})
        network.put(max_speed_kmh=200 + hour, **settings)  # which updates the alerts at once
        return [a for a in network.ok("GET", "/alerts")["alerts"] if a["kind"] == "queue"]

    assert alerts_after(0, slow("cF")) == []  # The feed is stale, so this is only history.
    (opened,) = alerts_after(1, slow("bcF"), stale_after_minutes=10_000)
    assert opened["subject"] == "c"
    assert "1.0 km on Ring Road" in opened["detail"]
    (moved,) = alerts_after(2, slow("a") | slow("b", 9))
    assert (moved["id"], "adds 4.3 minutes" in moved["detail"]) == (opened["id"], True)

    network.ok("POST", "/segments/rename", json={"c": "z"})
    day.ids[2] = "z"
    alerts_after(3, slow("abz", None) | slow("b"))
    (silent,) = alerts_after(4, slow("z", None))
    assert (silent["id"], silent["subject"]) == (opened["id"], "z")
    assert alerts_after(5, {}) == []
    assert len(alerts_after(6, slow("f"))) == 1
    assert alerts_after(7, slow("f"), queue_alerts=False) == []
