"""Door-to-door times, learned at a fit and used by routes and travel times."""

import io
from dataclasses import replace
from datetime import timedelta

import numpy as np
import orjson
import polars as pl
import pytest
from typer.testing import CliRunner

from notmf.backend import unfitted
from notmf_service import Client
from notmf_service.backups.backup import back_up, restore
from notmf_service.cli import app
from notmf_service.errors import InvalidInputError
from notmf_service.fits import fitting
from notmf_service.fits.past_trips import Replay
from notmf_service.state.trip_sample import FinishedTrip, TripSample
from notmf_service.store.commit import Commit
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from notmf_service.trips.endpoints import delete_trips
from tests.service.trips import town

pytestmark = pytest.mark.slow

NOON, LAST_HOUR = town.END + timedelta(hours=12), town.END - timedelta(hours=1)
WEST, EAST, ACROSS = town.degrees(0, 0), town.degrees(5, 0), town.path((0, 0), (5, 0))


@pytest.fixture(scope="module")
def backups(server, tmp_path_factory):
    """The town once it is fitted without trips, and once it is fitted again with them."""
    directory = tmp_path_factory.mktemp("trips")
    with Client(server.url) as client:
        client.put_network(name := "town-with-trips")
        client.put_segments(name, orjson.dumps(town.road_map()))
        client.post_readings(name, town.readings())
        client.fit(name)
        client.backup(name, directory / "plain")
        client.post_trips(name, town.trips(1200))
        client.fit(name)
        client.backup(name, directory / "learned")
        client.delete_network(name)
    return directory


@pytest.fixture
def learned(client, name, backups):
    client.restore(backups / "learned", name=name)
    yield name
    client.delete_network(name)


@pytest.fixture
def plain(client, name, backups):
    client.restore(backups / "plain", name=f"{name}-plain")
    yield f"{name}-plain"
    client.delete_network(f"{name}-plain")


@pytest.fixture
def store(redis_url, name, backups):
    """It holds the learned town, and has no worker."""
    with connect(redis_url) as redis, (backups / "learned").open("rb") as file:
        restore(store := Store(redis), name, file, replace=False)
        yield store
        store.delete(name)


def change(store, name, **parts):
    store.transact(name, lambda state: (Commit(replace(state, **parts)), None))


def times(answer):
    return answer.model_dump(exclude={"network", "version"})


def test_new_trips_are_timed_well_and_fall_inside_the_interval(client, learned):
    rows, later = [], town.trips(200, seed=1, start=town.END, days=1)
    for depart, seconds, segments, *ends in later.iter_rows():
        found = client.route(learned, ends[:2], ends[2:], depart=depart)
        usual = town.usual_seconds(len(segments), depart.hour)
        rows.append((found.seconds[0] / usual, found.lower[0] <= seconds <= found.upper[0]))
    ratios, is_inside = np.array(rows).T
    assert np.abs(ratios - 1).mean() < 0.05
    assert 0.84 <= is_inside.mean() <= 0.96
    report = client.get_trips(learned)
    assert report.kept == report.routes.trips == found.learned_from_trips == 1200
    assert report.routes.mae_seconds < report.routes.unlearned_mae_seconds / 2


def test_a_path_is_learned_only_from_trips_with_whole_paths(client, plain):
    before = client.travel_times(plain, segments=ACROSS, depart=NOON)
    ends = pl.concat_list(pl.col("segments").list.first(), pl.col("segments").list.last())
    client.post_trips(plain, town.trips(600, mid_road=True).drop("segments"))
    client.post_trips(plain, town.trips(400, seed=2).with_columns(segments=ends))
    client.fit(plain)
    assert times(client.travel_times(plain, segments=ACROSS, depart=NOON)) == times(before)
    (seconds,) = client.route(plain, WEST, EAST, depart=NOON).seconds
    assert seconds == pytest.approx(town.usual_seconds(5, 12), rel=0.1)


def test_too_few_trips_or_deleted_ones_change_no_answer(client, plain, learned):
    before = times(client.route(plain, WEST, EAST, depart=NOON))
    client.post_trips(plain, town.trips(150))
    client.fit(plain)
    client.delete_trips(learned)
    for name in plain, learned:
        assert times(client.route(name, WEST, EAST, depart=NOON)) == before
    assert (client.get_trips(learned).kept, client.get_trips(learned).paths) == (0, None)


def test_a_corridor_is_timed_by_its_speeds_alone(client, plain, learned):
    client.put_corridor(learned, "across", segments=ACROSS)
    corridor = client.travel_times(learned, corridor="across", depart=NOON)
    assert times(corridor) == times(client.travel_times(plain, segments=ACROSS, depart=NOON))
    path = client.travel_times(learned, segments=ACROSS, depart=NOON)
    for seconds in *path.seconds, *path.typical_seconds, path.free_flow_seconds:
        assert seconds == pytest.approx(town.usual_seconds(5, 12), rel=0.06)


def test_a_jam_slows_the_trip_and_leaving_later_never_arrives_earlier(client, learned):
    jam = pl.DataFrame({"segment_id": ACROSS, "timestamp": LAST_HOUR, "speed": 4.0})
    client.post_readings(learned, jam)
    departures = [LAST_HOUR + timedelta(minutes=minute) for minute in range(0, 130, 2)]
    seconds = [
        client.travel_times(learned, segments=ACROSS, depart=t).seconds[0] for t in departures
    ]
    assert seconds[0] > 5 * town.usual_seconds(5, 23) > seconds[-1]
    assert np.diff(seconds).min() > -120


def test_routes_far_outside_the_sample_get_plain_answers(client, learned):
    standing = client.route(learned, WEST, WEST, depart=NOON)
    assert standing.seconds == standing.upper == [0]
    laps = (ACROSS + town.path((5, 0), (0, 0))) * 20
    long = client.travel_times(learned, segments=laps, depart=NOON, level=90)
    assert 1.2 < long.seconds[0] / (long.length_m / 10) < 1.7
    assert long.lower < long.seconds < long.upper


def test_arriving_by_allows_for_the_learned_interval(client, learned):
    found = client.route(learned, WEST, EAST, arrive_by=NOON)
    assert found.upper[0] > town.usual_seconds(5, 11)
    assert 0 <= (NOON - found.departures[0]).total_seconds() - found.upper[0] < 70


def test_a_route_avoids_a_closure_that_only_a_real_trip_is_slow_enough_to_meet(client, learned):
    start = NOON + timedelta(seconds=240)
    client.put_closure(
        learned, "fair", segments=ACROSS[-1:], start=start, end=start.replace(hour=20)
    )
    found = client.route(learned, WEST, EAST, depart=NOON)
    assert found.seconds[0]
    assert ACROSS[-1] not in found.segment_ids


def test_the_command_says_that_its_times_were_learned(server, learned):
    options = ["--segments", ",".join(ACROSS), "--depart", NOON.isoformat(), "--url", server.url]
    printed = CliRunner().invoke(app, ["travel-time", "--network", learned, *options]).output
    assert "door to door, learned from 1,200 trips" in printed


def test_a_trip_is_not_timed_by_its_own_days_readings(store, name):
    state, depart = store.state(name), town.START + timedelta(days=2, hours=12)
    sample = TripSample().including([FinishedTrip(int(depart.timestamp()), 300, (*ACROSS,), True)])
    history, step = (
        dict(store.history(name, state.step_index.versions())),
        state.meta.grid.step_of(depart),
    )
    history[step] = replace(history[step], speeds=history[step].speeds / 10)
    stream = unfitted(history, origin=max(history), steps_per_hour=1)
    (route,), (path,) = Replay(replace(state, trips=sample), stream, history).examples(
        sample.days[0]
    )
    assert route.drive.seconds == pytest.approx(200, rel=0.02)
    assert path.drive.seconds == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize("is_deleted", [False, True], ids=["a failure", "a deletion"])
def test_the_fit_lands_whatever_befalls_the_trips_meanwhile(store, name, monkeypatch, is_deleted):
    before = store.state(name)

    def learn(*_):
        if not is_deleted:
            raise np.linalg.LinAlgError
        delete_trips(name, store)
        return before.trip_models

    monkeypatch.setattr(fitting, "learn_from_trips", learn)
    change(store, name, meta=before.meta.replace(inputs=before.meta.version))
    fitting.fit(store, name, lambda _: None)
    after = store.state(name)
    assert after.meta.fits.served.inputs > before.meta.fits.served.inputs
    assert (after.trip_models.routes is None) == is_deleted


def test_a_backup_with_unusable_trips_is_refused(store, name):
    state = store.state(name)
    routes, stray = state.trip_models.routes, FinishedTrip(0, 60, ("nowhere",), True)
    damages = [{"trips": TripSample().including([stray]), "trip_models": state.trip_models}]
    for weights in routes.weights[1:], routes.weights * np.nan:
        models = state.trip_models._replace(routes=routes._replace(weights=weights))
        damages.append({"trips": state.trips, "trip_models": models})
    for damage in damages:
        change(store, name, **damage)
        back_up(store, name, file := io.BytesIO())
        file.seek(0)
        with pytest.raises(InvalidInputError, match="trips"):
            restore(store, name, file, replace=True)
