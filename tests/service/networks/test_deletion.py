from datetime import datetime, timedelta

import polars as pl
import pytest

from notmf_service.fits.fitting import fit
from notmf_service.fits.schedule import is_due
from notmf_service.networks import lifecycle
from notmf_service.observations.deletion import delete_range
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid

MINUTE = timedelta(minutes=1)
BERLIN_AUTUMN = datetime.fromisoformat("2024-10-27T01:00Z")


@pytest.fixture
def feed(store, name, post):
    """Posts a reading every ten minutes around a clock change, up to and with the last."""

    def send(zone, step_minutes, change, first, last):
        lifecycle.put(store, name, NetworkSettings(timezone=zone, step_minutes=step_minutes))
        instants = [change + n * MINUTE for n in range(first, last + 1, 10)]
        post(pl.DataFrame({"segment_id": "a", "timestamp": instants, "speed": 50.0}))

    return send


@pytest.fixture
def delete(store, name):
    """Deletes a range given in minutes from Berlin's clock change."""
    return lambda *ends: delete_range(store, name, *(BERLIN_AUTUMN + n * MINUTE for n in ends))


def shown(http, name, start, end):
    """The instants that `estimates` marks as observed."""
    span = {"start": start.isoformat(), "end": end.isoformat()}
    reply = http.get(f"/v1/networks/{name}/estimates", params=span).raise_for_status().json()
    pairs = zip(reply["timestamps"], reply["observed"][0], strict=True)
    return {datetime.fromisoformat(instant) for instant, observed in pairs if observed}


@pytest.mark.parametrize(
    ("zone", "step_minutes", "change"),
    [
        ("Europe/Berlin", 60, "2024-10-27T01:00Z"),
        ("Europe/Berlin", 15, "2024-10-27T01:00Z"),
        ("Europe/Berlin", 30, "2024-03-31T01:00Z"),
        ("Australia/Lord_Howe", 20, "2024-04-06T15:00Z"),
        ("Australia/Lord_Howe", 60, "2024-10-05T15:30Z"),
    ],
)
def test_a_deletion_takes_what_estimates_shows(client, http, name, zone, step_minutes, change):
    change = datetime.fromisoformat(change)
    instants = [change + n * MINUTE for n in range(-180, 180, 5)]
    readings = pl.DataFrame({"segment_id": "a", "timestamp": instants, "speed": 50.0})
    grid = NetworkSettings(timezone=zone, step_minutes=step_minutes)
    client.put_network(name, **grid.model_dump(exclude_unset=True))
    for ends in (-60, 0), (-15, 15), (0, 15), (15, 90):
        start, end = (change + n * MINUTE for n in ends)
        client.post_readings(name, readings)
        everything, inside = (
            shown(http, name, *span) for span in [(instants[0], instants[-1]), (start, end)]
        )
        deleted = client.delete_readings(name, start=start, end=end).deleted
        gone = everything - shown(http, name, instants[0], instants[-1])
        steps = [{Grid.of(grid).step_of(t) for t in starts} for starts in (inside, gone)]
        assert steps[0] == steps[1], (start, end)
        assert deleted == len(steps[0])


def test_a_repetition_that_is_yet_to_come_holds_nothing_to_delete(feed, delete):
    feed("Europe/Berlin", 10, BERLIN_AUTUMN, -120, 10)
    assert delete(20, 600).deleted == 0


def test_the_origin_returns_to_the_newest_start_left_in_a_repeated_hour(feed, delete):
    feed("Europe/Berlin", 10, BERLIN_AUTUMN, -120, 20)
    assert delete(-10, -10).origin == BERLIN_AUTUMN + 20 * MINUTE
    assert delete(20, 20).origin == BERLIN_AUTUMN + 10 * MINUTE
    assert delete(10, 10).origin == BERLIN_AUTUMN


def test_a_model_fitted_in_a_repeated_hour_has_seen_all_of_its_first_pass(
    store, name, feed, delete
):
    lifecycle.put(store, name, NetworkSettings(season=1, order=1, rank=1))
    feed("Europe/Berlin", 30, BERLIN_AUTUMN, -26 * 60, 0)
    fit(store, name, lambda _: None)
    assert store.state(name).stream.method == "paper"
    delete(-30, -30)
    assert is_due(store.metadata(name))
