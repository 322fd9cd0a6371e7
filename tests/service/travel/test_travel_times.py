import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from notmf.backend import Stream
from notmf_service.networks import lifecycle
from notmf_service.roads.segments import describe_segments
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from notmf_service.travel.road_speeds import RoadSpeeds
from notmf_service.travel.trips import Trip
from tests.service.api.network import refusal
from tests.service.quality.conftest import Town
from tests.service.travel.conftest import EIGHT, at


@pytest.fixture
def road(streets):
    """From a to b takes 60 + 120 seconds at seven, and 120 + 240 at eight."""
    streets.post(at(-60), a=60, b=60)
    streets.post(at(0), a=30, b=30)
    return streets


def trip(road, **query):
    return road.ok("GET", "/travel-times", params={"segments": "a,b"} | query)


def test_each_segment_is_met_at_the_speed_it_has_by_then(road):
    assert [trip(road, depart=at(m))["seconds"][0] for m in (-30, -1, 5)] == [180, 300, 360]
    assert trip(road, depart=at(5), segments="a,b,a")["seconds"] == [480]
    times = trip(road, depart=at(-30), until=at(100), level=90)
    assert (times["length_m"], times["best_departure"]) == (3000, at(-30))
    assert times["departures"] == [at(-30), at(30), at(90)]
    assert times["lower"][2] < times["seconds"][2] < times["upper"][2]
    a, b = (segment["free_flow"] for segment in road.ok("GET", "/segments")["segments"])
    assert times["free_flow_seconds"] == pytest.approx(3600 / a + 7200 / b, abs=0.1)
    assert 180 < times["typical_seconds"][0] < times["typical_seconds"][1] < 360


def test_the_latest_departure_for_a_deadline_allows_for_the_upper_bound(road, client):
    assert trip(road, arrive_by=at(30))["departures"] == [at(24)]
    deadline = EIGHT + timedelta(hours=3)
    sure, likely = (
        client.travel_times(road.name, segments=["a", "b"], arrive_by=deadline, level=level)
        for level in (99, None)
    )
    assert sure.departures[0] < likely.departures[0]
    assert 0 <= (deadline - sure.departures[0]).total_seconds() - sure.upper[0] < 70


def test_a_closed_segment_is_said_to_be_closed(road):
    road.ok("PUT", "/closures/works", json={"segments": ["b"], "start": at(10), "end": at(20)})
    times = trip(road, depart=at(9), until=at(70))
    assert (times["seconds"][0], times["closed"], times["best_departure"]) == (None, ["b"], at(69))
    latest = trip(road, arrive_by=at(22))
    margin = EIGHT + timedelta(minutes=10) - datetime.fromisoformat(latest["departures"][0])
    assert 0 <= margin.total_seconds() - latest["seconds"][0] < 60  # It gets through just before.


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"segments": ["a", "c"]}, 422, "'c' has no length"),
        ({"segments": ["x"]}, 404, "'x'"),
        ({"segments": ["a"] * 2001}, 422, "2,000 segments"),
        ({"segments": ["a"], "until": at(-5)}, 422, "2,016 steps"),
        ({"segments": ["a"], "depart": at(169 * 60 - 0.1)}, 422, "a week past"),
        ({"segments": ["a"], "depart": None, "arrive_by": at(-60)}, 422, "no departure"),
        ({"corridor": "x"}, 404, "no corridor"),
        ({}, 422, "either"),
    ],
)
def test_a_trip_that_cannot_be_driven_is_refused(road, body, status, cause):
    road.post(at(0), c=50)
    assert cause in refusal(
        road.send("POST", "/travel-times", json={"depart": at(0)} | body), status
    )


def test_a_corridor_follows_map_updates_and_is_in_backups(road, client, tmp_path):
    client.put_corridor(road.name, "commute", segments=["a", "b"], alert_ratio=2)
    client.rename_segments(road.name, {"a": "z"})
    client.backup(road.name, tmp_path / "backup")
    client.delete_corridor(road.name, "commute")
    assert client.corridors(road.name) == []
    client.restore(tmp_path / "backup", replace=True)
    assert client.travel_times(road.name, corridor="commute", depart=EIGHT).seconds == [360]
    client.delete_segments(road.name, ["b"])
    (corridor,) = client.corridors(road.name)
    assert (corridor.segments, corridor.alert_ratio, corridor.seconds) == (["z"], 2, None)


def test_the_command_prints_minutes_and_warns_of_a_stale_feed(road, server):
    options = f"--network {road.name} --url {server.url} --segments a,b --depart {at(5)}"
    command = [sys.executable, "-m", "notmf_service", "travel-time", *options.split()]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "08:05  6.0 min" in run.stdout
    assert "stale" in run.stderr


def test_a_long_route_and_a_day_of_departures_forecast_no_other_segment(
    redis_url, name, monkeypatch
):
    ids, asked, forecast = list(map(str, range(1000))), set(), Stream.forecast

    def noting(stream, leads, segments, **options):
        asked.update(segments.tolist())
        return forecast(stream, leads, segments, **options)

    with connect(f"{redis_url}?db=13") as redis:
        lifecycle.put(store := Store(redis), name, NetworkSettings(step_minutes=5))
        Town(store, name).post(np.full((5000, 2), 36.0), range(2))
        describe_segments(
            store, name, "\n".join(["id,length_m", *(f"{i},100" for i in ids)]).encode()
        )
        monkeypatch.setattr(Stream, "forecast", noting)
        times = Trip(RoadSpeeds(store, name, store.state(name)), ids, 90).leaving(
            Town.at(2), Town.at(26)
        )
    assert times.seconds == pytest.approx([10_000] * 289, rel=0.01)
    assert asked == set(range(1000))
