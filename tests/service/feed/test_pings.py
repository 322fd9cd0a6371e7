import logging
import os
import time
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace
from zipfile import ZipFile

import numpy as np
import polars as pl
import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage

from notmf_service.errors import ConflictError, InvalidInputError, UnavailableError
from notmf_service.feed import pings as feed_pings
from notmf_service.feed.messages import Message
from notmf_service.feed.ping_state import PingState
from notmf_service.feed.pings import PingDelivery
from notmf_service.gps.measuring import Wanted
from notmf_service.gps.pings import PingOptions
from notmf_service.gps.speeds import speeds, with_steps
from notmf_service.settings import NetworkSettings
from tests.service.feed.conftest import until
from tests.service.gps.streets import EIGHT_MS, drive, grid, measured, readings
from tests.service.store.test_format import FORMAT_3, unpacked

EAST = (0, 0), (8, 0)
LOOP = *EAST, (8, 4), (0, 4)
FLEET = pl.concat(
    [
        drive(*LOOP, kmh=30, vehicle=1),
        drive(*LOOP, 400, (0, 8), (6, 8), kmh=40, vehicle=2, start=100),
        drive(*LOOP, kmh=20, vehicle=3, start=500),
        drive((0, 4), (8, 4), (8, 8), kmh=25, vehicle=4, start=700),
    ]
)
# A lone ping, much later, moves the fleet's clock so far that every trace ends.
LAST = drive((4, 4), 1, vehicle=99, start=3500).head(1)


def payload(pings):
    stamp = pl.from_epoch("time", "ms").dt.strftime("%FT%T%.3fZ")
    return pings.select("lat", "lon", vehicle_id="vehicle", timestamp=stamp).write_csv().encode()


def payloads(pings, *, delays=0, seconds=90):
    arrival = (pl.col("time") + 1000 * delays) // (1000 * seconds)
    parts = pings.with_columns(arrival=arrival).sort("arrival").partition_by("arrival")
    return [*map(payload, parts), payload(LAST)]


class Recorder:
    """A client that notes what it posts, and that can fail as an unreachable service does."""

    def __init__(self, client):
        self.client, self.readings, self.trips, self.is_down = client, {}, set(), False

    def __getattr__(self, name):
        return getattr(self.client, name)

    def post_readings(self, name, rows, **options):
        if self.is_down:
            raise UnavailableError("The service is down.")
        self.readings |= {segment: (speed, n) for segment, _, speed, n in rows.iter_rows()}
        return self.client.post_readings(name, rows, **options)

    def post_trips(self, name, rows):
        self.trips |= {(depart, seconds, *path) for depart, seconds, path in rows.iter_rows()}
        return self.client.post_trips(name, rows)


class Run:
    def __init__(self, client, name, folder, wanted):
        self.sent, self.name, self.folder, self.wanted = Recorder(client), name, folder, wanted
        self.restart()

    def restart(self):
        self.delivery = PingDelivery(
            self.sent, self.name, PingOptions(), self.wanted, step_minutes=None, folder=self.folder
        )

    def deliver(self, *bodies):
        self.delivery.deliver([Message(body, "test", None) for body in bodies])
        return self

    @property
    def state(self):
        return PingState.load(self.folder / "pings.state")


def with_map(client, name):
    client.put_network(name)
    client.put_segments(name, grid())
    return name


@pytest.fixture
def new_run(client, name, tmp_path_factory, caplog):
    caplog.set_level(logging.INFO)
    with_map(client, name)
    return lambda **wanted: Run(client, name, tmp_path_factory.mktemp("state"), Wanted(**wanted))


@pytest.mark.parametrize("least_vehicles", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_batching_redelivery_and_restarts_change_nothing(new_run, least_vehicles):
    rng = np.random.default_rng(least_vehicles)
    delays = pl.Series(rng.choice([0, 40, 200, 700], len(FLEET), p=[0.6, 0.2, 0.1, 0.1]))
    # One vehicle falls silent on its way, and sends the rest once its trace has been ended.
    delays += 900 * ((FLEET["vehicle"] == 1) & (FLEET["time"] > EIGHT_MS + 200_000)).cast(int)
    bodies = payloads(FLEET, delays=delays.cast(int), seconds=120)
    whole = new_run(least_vehicles=least_vehicles).deliver(*bodies).sent

    run, done = new_run(least_vehicles=least_vehicles), 0
    while done < len(bodies):
        first, done = max(0, done - rng.integers(3)), done + rng.integers(1, 4)
        run.sent.is_down = rng.random() < 0.3
        try:
            run.deliver(*bodies[first:done])
        except UnavailableError:
            run.sent.is_down = False
        run.restart()
    run.delivery.idle()
    assert (run.sent.readings, run.sent.trips) == (whole.readings, whole.trips)
    assert len(whole.readings) >= 20
    assert whole.trips


def test_a_feed_goes_on_from_a_state_in_format_3(new_run):
    bodies, resumed = payloads(FLEET), new_run()
    (resumed.folder / "pings.state").write_bytes(unpacked("pings.state", FORMAT_3))
    resumed.restart()
    resumed.deliver(*bodies[len(bodies) // 2 :])  # The state has the first half.
    whole = new_run().deliver(*bodies).sent
    assert resumed.sent.trips == whole.trips != set()
    assert resumed.sent.readings.items() <= whole.readings.items()
    assert len(resumed.sent.readings) >= 20


def test_vehicles_that_send_the_same_bytes_are_told_apart_by_their_topics(client, name, tmp_path):
    delivery = PingDelivery(
        client,
        with_map(client, name),
        PingOptions(),
        Wanted(),
        step_minutes=None,
        folder=tmp_path,
        id_levels=[2],
    )
    ping = b'{"lat": 1.0, "lon": 10.001}'
    delivery.deliver([Message(ping, "test", None, topic=("buses", bus)) for bus in "aab"])
    fleet = PingState.load(tmp_path / "pings.state").fleet
    assert (len(fleet.vehicles), len(fleet.tail)) == (2, 2)


def test_speeds_and_trips_are_close_to_those_of_a_file(new_run):
    sent, expected = new_run().deliver(*payloads(FLEET)).sent, readings(FLEET)
    assert sent.readings.keys() == expected.keys()
    for segment, reading in expected.items():
        assert sent.readings[segment] == pytest.approx(reading, rel=0.02)
    assert {trip[:2] for trip in sent.trips} == {row[:2] for row in measured(FLEET).trips.rows()}


def test_without_trips_the_tail_is_shorter_and_the_speeds_are_the_same(new_run):
    pings = drive(*EAST, 3300, (8, 8), 200, (0, 8), every=30)
    bodies = payloads(pings, seconds=600)[:-1]
    runs = [new_run(trips=trips).deliver(*bodies) for trips in (True, False)]
    long, short = (np.ptp(run.state.fleet.tail["time"].to_numpy()) / 60_000 for run in runs)
    assert short < 55 < long
    assert runs[0].sent.readings == runs[1].sent.readings != {}
    assert [len(run.sent.trips) for run in runs] == [1, 0]


def test_more_sums_never_undo_a_standstill_without_giving_a_speed():
    row = {"segment_id": "a", "slot": EIGHT_MS, "vehicle": 0, "length_m": 300.0, "passes": 3}
    standing = row | {"mm": 0, "ms": 0, "stopped_mm": 9000, "stopped_ms": 900_000, "stopped": 3}
    for more in {"through": 0}, {"through": 1, "mm": 20_000, "ms": 2000}:
        sums = with_steps(pl.DataFrame([standing | more]), NetworkSettings())
        assert len(speeds(sums, NetworkSettings(), 1)) == 1


def test_pings_that_are_late_old_or_from_the_future_are_counted(new_run, caplog):
    pings, run = drive(*LOOP, kmh=20), new_run()
    run.deliver(payload(pings))
    shifts = 0, 7000, -5 * 3_600_000, 100 * 365 * 86_400_000
    run.deliver(payload(pl.concat(pings[:1].with_columns(pl.col("time") + s) for s in shifts)))
    for count in "1 repeated", "1 late", "1 hours behind", "1 dated in the future", "notmf match":
        assert count in caplog.text
    assert run.state.fleet.clock == pings["time"].max()


def test_the_sums_of_steps_that_can_change_no_more_are_dropped(new_run):
    run = new_run().deliver(payload(drive(*EAST)), payload(LAST))
    assert len(run.state.sums) == 8
    assert len(run.deliver(payload(drive((4, 4), 1, start=5 * 3600))).state.sums) == 0


def test_silence_ends_the_traces_and_then_everything_expires(new_run, monkeypatch):
    now = [0]
    monkeypatch.setattr(feed_pings, "time", SimpleNamespace(monotonic=lambda: now[0]))
    run = new_run().deliver(payload(drive(*EAST)), b"<no ping")
    rejected = list((run.folder / "rejected-pings").iterdir())

    def after(minutes):
        now[0] = 60 * minutes
        run.delivery.idle()
        fleet = run.state.fleet
        return len(run.sent.readings), len(fleet.tail), len(fleet.vehicles)

    assert [after(minutes) for minutes in (14, 16, 181)] == [(0, 17, 1), (8, 0, 1), (8, 0, 0)]
    assert len(run.state.sums) == len(run.state.digests) == 0
    assert [path.exists() for path in rejected] == [True, True]
    for path in rejected:
        os.utime(path, (0, time.time() - 25 * 3600))
    after(183)
    assert not any(path.exists() for path in rejected)


def test_a_network_that_is_made_anew_gets_its_own_map_and_settings(new_run, client, name):
    run = new_run().deliver(payload(drive(*LOOP)))
    client.delete_network(name)
    client.put_network(name)
    client.put_segments(name, grid().replace(b'"segment_id":"', b'"segment_id":"new '))
    run.deliver(payload(LAST))
    assert client.segments(name)["segment_id"].str.starts_with("new ").all()
    about = client.get_network(name)
    assert (about.settings.averaging, about.status.readings > 0) == ("harmonic", True)
    client.delete_network(name)
    with pytest.raises(ConflictError, match="has no map"):
        run.deliver()


def test_a_state_file_that_cannot_be_used_is_refused(tmp_path):
    with ZipFile(path := tmp_path / "pings.state", "w") as archive:
        archive.writestr("state.json", '{"format": 2}')
    with pytest.raises(InvalidInputError, match="newer notmf"):
        PingState.load(path)
    path.write_bytes(path.read_bytes()[:20])
    with pytest.raises(InvalidInputError, match="damaged"):
        PingState.load(path)


def test_gtfs_vehicles_that_are_stale_undated_or_repeated(new_run, caplog):
    run, moving = new_run(), drive(*EAST, every=30)
    for _, ms, lon, lat, _ in moving.iter_rows():
        for seconds in ms // 1000, ms // 1000 + 10:
            poll = FeedMessage(header={"gtfs_realtime_version": "2.0", "timestamp": seconds})
            vehicles = {
                "dated": (ms // 1000, lon, lat),
                "undated": (0, lon, lat),
                "frozen": (0, 10.01, 1.01),
                "stale": (seconds - 3600, lon, lat),
            }
            for bus, (at, x, y) in vehicles.items():
                position = {"longitude": x, "latitude": y}
                poll.entity.add(id=bus, vehicle={"timestamp": at, "position": position})
            run.deliver(poll.SerializeToString())
        run.restart()
    assert len(run.state.fleet.tail) == 2 * len(moving) + 1
    assert ("1 stale" in caplog.text, " late" in caplog.text) == (True, False)
    run.deliver(payload(LAST))
    assert run.sent.readings["30-40"] == pytest.approx((36, 2), rel=0.1)


@pytest.mark.parametrize("city", ["edmonton", "halifax"])
def test_real_gtfs_is_taken_and_a_damaged_copy_is_set_aside(new_run, shared_data, city):
    body = (shared_data / "exports" / f"{city}_vehicle_positions.pb").read_bytes()
    sent = datetime.fromtimestamp(FeedMessage.FromString(body).header.timestamp, UTC)
    run = new_run()
    run.delivery.deliver([Message(each, "test", None, sent) for each in (body[:-7], body)])
    assert len(run.state.fleet.tail) > 100
    (reason,) = run.folder.glob("rejected-pings/*.reason")
    assert "damaged" in reason.read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("publisher", "kills"),
    [("folder", 3), ("http", 1), ("mqtts", 1), ("kafka", 1)],
    indirect=["publisher"],
)
def test_a_killed_feed_gives_the_speeds_of_an_unbroken_one(
    publisher, kills, start_feed, server, client, name, tmp_path
):
    def log():
        return (tmp_path / "feed.log").read_text()

    def stored(network):
        speeds = client.segments(network).select("segment_id", "last_speed").rows()
        return dict(speeds), client.get_trips(network).kept

    def is_all_sent():
        return PingState.load(file).unsent_slots.is_empty()

    file = tmp_path / "notmf-feed" / name / "pings.state"
    bodies, rng = payloads(FLEET), np.random.default_rng(0)
    Run(client, with_map(client, f"{name}-whole"), tmp_path / "whole", Wanted()).deliver(*bodies)
    with_map(client, name)
    if "kafka" in publisher.address:  # Its partitions keep no order among them.
        publisher.publish = partial(publisher.publish, partition=0)
    *interrupted, rest = np.array_split(np.array(bodies, object), kills + 1)
    for part in interrupted:
        deliveries, feed = log().count("messages:"), start_feed(server.url, "--pings")
        until(lambda: "mqtt" not in publisher.address or "Subscribed" in log())
        publisher.publish(part[:1])
        until(lambda seen=deliveries: log().count("messages:") > seen)
        publisher.publish(part[1:])
        time.sleep(rng.uniform(0.25, 0.6) + 1.5 * ("://" not in publisher.address))
        feed.kill()
        feed.wait()
    publisher.publish(rest)
    start_feed(server.url, "--pings")
    expected = stored(f"{name}-whole")
    assert expected[1] == len(measured(FLEET).trips) > 0
    until(lambda: PingState.load(file).fleet.clock == LAST["time"][0] and is_all_sent())
    assert stored(name) == expected
