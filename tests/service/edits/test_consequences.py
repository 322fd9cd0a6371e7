"""What each kind of edit does to details, corridors, alerts and the model."""

import json
import unicodedata
from datetime import UTC, datetime, timedelta

import pytest

from notmf_service import InvalidInputError
from tests.service.api.network import Network, refusal
from tests.service.travel.conftest import at, just_now
from tests.service.travel.test_alerts import events

ROAD = """segment_id,name,length_m,start_lon,start_lat,end_lon,end_lat
a,Quay,1000,10.00,0,10.01,0
b,Hill,1000,10.01,0,10.02,0
c,Park,1000,10.02,0,10.03,0
"""


def from_now(minutes):
    return f"{datetime.now(UTC) + timedelta(minutes=minutes):%FT%TZ}"


@pytest.fixture
def live(network):
    """Three kilometres at 60 km/h for the last 30 hours, watched as the corridor `ring`."""
    # The local hour must be young, or a trip would run on into the next one.
    network.put(timezone="UTC" if datetime.now(UTC).minute < 30 else "Asia/Kolkata")
    network.ok("PUT", "/segments", content=ROAD)
    times = [from_now(-60 * back) for back in range(1, 30)]
    rows = [{"segment_id": i, "timestamp": t, "speed": 60} for t in times for i in "abc"]
    network.ok("POST", "/observations", json=rows)
    network.ok("PUT", "/corridors/ring", json={"segments": [*"abc"], "alert_within_minutes": 30})
    return network


@pytest.fixture
def jam(live):
    live.post(just_now(), a=20, b=20, c=20)
    return live.alerted("congestion")[0]


def open_alerts(network):
    return network.ok("GET", "/alerts")["alerts"]


def segment(network, search):
    return network.ok("GET", "/segments", params={"search": search})["segments"][0]


def test_put_warns_of_what_it_drops_and_the_alert_stays_open(live, jam):
    receipt = live.ok("PUT", "/segments", content="segment_id,name\nb,Hill Road\n")
    assert [each.split()[3] for each in receipt["warnings"]] == ["geometry", "length"]
    (alert,) = open_alerts(live)
    assert alert["id"] == jam["id"]
    assert "'b' has no length" in alert["detail"]


def test_patch_changes_only_what_it_gives(live, client):
    before = segment(live, "Hill")
    receipt = client.patch_segments(live.name, b"segment_id,name\nb,Hill Road\nd,New\n")
    assert (receipt.described, receipt.warnings) == (2, [])
    assert segment(live, "Hill") == before | {"name": "Hill Road"}


def test_an_open_alert_says_how_things_are_now_and_its_event_how_they_were(live, jam):
    live.post(just_now(), a=4, b=4, c=4)
    live.ok("PATCH", "/segments", content="segment_id,name\nb,Hill Road\n")
    (alert,) = open_alerts(live)
    before, after = (float(each["detail"].split()[4]) for each in (jam, alert))
    assert (alert["id"], after > 1.5 * before) == (jam["id"], True)
    assert json.loads(events(live, **{"Last-Event-ID": "0-"})[-1]["data"]) == jam


def test_an_alert_outlasts_its_sensors_falling_silent(network):
    network.ok("PUT", "/segments", content=ROAD)
    times = [from_now(-60 * back) for back in range(13, 40)]
    rows = [{"segment_id": "a", "timestamp": t, "speed": 60} for t in times]
    network.ok("POST", "/observations", json=rows)
    network.post(from_now(-12 * 60), a=10)
    network.post(moment := just_now(), a=10, b=60)
    network.ok("PUT", "/corridors/quay", json={"segments": ["a"], "alert_within_minutes": 0})
    span = {"start": moment, "end": moment, "segments": "a"}
    network.ok("DELETE", "/observations", params=span)
    (alert,) = open_alerts(network)
    assert alert["detail"].startswith("At its last readings it takes 6.0 minutes")
    network.post(just_now(), a=60)
    network.alerted("congestion", is_open=False)


def test_a_removed_segment_leaves_a_gap(live):
    assert live.ok("GET", "/corridors/ring")["gaps"] == []
    live.ok("DELETE", "/segments?segments=b")
    gaps = [{"after": "a", "before": "c", "metres": pytest.approx(1112, abs=1)}]
    for path in "/corridors/ring", "/travel-times?corridor=ring", "/travel-times?segments=a,c":
        assert live.ok("GET", path)["gaps"] == gaps


def test_without_lines_the_corridor_remembers_the_gap_through_a_renaming(network):
    network.ok("PUT", "/segments", content="id,length_m\na,100\nb,200\nc,300\nd,400\n")
    network.ok("PUT", "/corridors/ring", json={"segments": [*"abcd"]})
    network.ok("DELETE", "/segments?segments=b")
    network.ok("DELETE", "/segments?segments=c")
    network.ok("POST", "/segments/rename", json={"d": "e"})
    gaps = network.ok("GET", "/corridors/ring")["gaps"]
    assert gaps == [{"after": "a", "before": "e", "metres": 500}]


def test_nodes_tell_whether_segments_join(network):
    table = "id,length_m,from_node,to_node\na,1,1,2\nb,1,2,3\nc,1,4,5\n"
    network.ok("PUT", "/segments", content=table)
    gaps = network.ok("PUT", "/corridors/ring", json={"segments": [*"abc"]})["gaps"]
    assert gaps == [{"after": "b", "before": "c", "metres": None}]


def test_deleting_a_network_closes_its_alerts_for_a_listener(live, jam, client):
    stream = client.events(live.name)
    assert next(stream)[0] == "version"
    live.send("DELETE")
    kind, alert = next(stream)
    assert (kind, alert["id"], bool(alert["closed"])) == ("alert", jam["id"], True)
    assert open_alerts(live.put()) == []


def test_a_restore_closes_what_no_longer_holds_and_repeats_no_event(live, client, tmp_path):
    live.post(just_now(), a=60, b=60, c=60)
    client.backup(live.name, tmp_path / "calm")
    live.post(just_now(), a=2, b=2, c=2)
    live.post(just_now(), a=2, b=2, c=2)
    (jam,) = live.alerted("congestion")
    client.backup(live.name, tmp_path / "jammed")
    cursor = {"Last-Event-ID": events(live)[-1]["id"]}
    client.restore(tmp_path / "calm", replace=True)
    (closed,) = (json.loads(e["data"]) for e in events(live, **cursor) if e["event"] == "alert")
    assert (closed["id"], bool(closed["closed"])) == (jam["id"], True)

    copy = Network(live.http, client.restore(tmp_path / "jammed", name=f"{live.name}-2").name)
    assert [alert["id"] for alert in open_alerts(copy)] == [jam["id"]]
    assert [event["event"] for event in events(copy, **{"Last-Event-ID": "0-"})] == ["version"]
    copy.send("DELETE")


def test_a_closure_between_two_steps_is_announced_ahead(live):
    later = {"segments": ["b"], "start": from_now(50), "end": from_now(55)}
    live.ok("PUT", "/closures/parade", json=later)
    assert open_alerts(live) == []
    live.ok("PUT", "/closures/parade", json=later | {"start": from_now(15), "end": from_now(20)})
    (alert,) = open_alerts(live)
    assert alert["detail"].startswith("Segment 'b' is closed from")
    live.send("DELETE", "/closures/parade")
    assert open_alerts(live) == []


def test_only_a_closure_over_readings_asks_for_a_fit(network, history):
    network.put(model="paper").upload(history)
    works = {"segments": ["000"], "start": "2024-01-20T00:00:00Z", "end": "2024-02-01T00:00:00Z"}
    network.ok("PUT", "/closures/works", json=works)
    fitted = network.fit().settled()["fit"]
    network.ok("PUT", "/closures/works", json=works | {"end": "2024-03-01T00:00:00Z"})
    assert network.settled()["fit"] == fitted
    network.ok("PUT", "/closures/works", json=works | {"end": "2024-01-21T00:00:00Z"})
    assert network.settled()["fit"]["fitted_at"] > fitted["fitted_at"]


def test_a_closed_road_with_no_readings_is_in_the_osrm_file(network):
    network.ok("PUT", "/segments", content="id,from_node,to_node\na,1,2\nb,2,3\nc,3,4\n")
    network.post(at(0), a=40)
    network.ok("PUT", "/closures/now", json={"segments": ["b"], "start": at(0), "end": at(600)})
    network.ok("PUT", "/closures/past", json={"segments": ["c"], "start": at(-60), "end": at(0)})
    assert network.send("GET", "/forecast?format=osrm").text.split() == ["1,2,40", "2,3,0"]


def test_renaming_onto_a_closed_id_takes_its_readings_from_the_model(streets):
    for hour, speed in enumerate([50, 50, 50, 5, 5]):
        streets.post(at(60 * hour), old=speed)
    streets.ok("PUT", "/closures/works", json={"segments": ["a"], "start": at(180), "end": at(300)})
    streets.ok("POST", "/segments/rename", json={"old": "a"})
    assert streets.forecast(horizon=1)["speeds"] == [[pytest.approx(50, abs=1)]]


def test_a_merge_joins_two_histories_and_a_returning_id_is_told(streets, client):
    streets.post(at(0), a=10, b=11)
    streets.post(at(60), a=20, new=21)
    streets.post(at(120), new=31)
    assert "merge=true" in refusal(streets.send("POST", "/segments/rename", json={"a": "new"}), 409)
    assert client.rename_segments(streets.name, {"a": "new"}, merge=True).merged == 1
    assert client.rename_segments(streets.name, {"a": "new"}, merge=True).renamed == 0
    speeds = {("new", at(0)): 10, ("b", at(0)): 11, ("new", at(60)): 21, ("new", at(120)): 31}
    assert streets.readings() == speeds
    assert segment(streets, "new")["length_m"] == 1000
    (warning,) = streets.post(at(180), a=40, c=40)["warnings"]
    assert "'a' was to 'new'" in warning


def test_it_is_too_late_to_arrive_in_a_minute(live):
    query = {"corridor": "ring", "arrive_by": from_now(1)}
    detail = refusal(live.send("GET", "/travel-times", params=query), 422)
    arrival = datetime.fromisoformat(detail.rpartition("the earliest arrival is ")[2])
    assert 150 < (arrival - datetime.now(UTC)).total_seconds() <= 181
    (departure,) = live.ok("GET", "/travel-times", params=query | {"arrive_by": from_now(3.2)})[
        "departures"
    ]
    assert departure >= from_now(-0.2)


def test_a_feed_may_be_allowed_to_run_late(network):
    network.put(step_minutes=5).post(from_now(-20), a=40)
    assert network.ok("GET")["settings"]["stale_after_minutes"] == 15
    assert network.alerted("stale_feed")
    network.put(stale_after_minutes=30)
    assert (network.forecast()["stale"], open_alerts(network)) == (False, [])


def test_a_corridor_or_closure_has_any_name(live, client):
    name, hour = "Åby Ringvej #2 (øst?)", timedelta(hours=1)
    assert client.put_corridor(live.name, name, segments=["a"]).name == name
    start = datetime.now(UTC) + 5 * hour
    client.put_closure(live.name, name, segments=["a"], start=start, end=start + hour)
    decomposed = unicodedata.normalize("NFD", name)
    assert client.travel_times(live.name, corridor=decomposed).length_m == 1000
    client.delete_closure(live.name, decomposed)
    client.delete_corridor(live.name, name)
    with pytest.raises(InvalidInputError, match="printable"):
        client.put_corridor(live.name, "two\nlines", segments=["a"])
