from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from notmf_service.backups.backup import restore
from notmf_service.networks import lifecycle
from notmf_service.observations.deletion import delete_range
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from tests.core.streaming.simulated import FITTED

HOUR = FITTED + 2


@pytest.fixture
def speeds(town):
    """Segment 30 is in a jam for one hour."""
    speeds = town.usual.copy()
    speeds[30, HOUR] = 20
    return speeds


def listed(reply):
    return [(each.segment_id, each.timestamp, each.speed) for each in reply.anomalies]


def test_one_reading_that_opens_a_step_leaves_the_list(town, speeds):
    town.post(speeds, range(FITTED, HOUR + 1))
    jam = town.anomalies().anomalies
    town.post(speeds[:1], range(HOUR + 1, HOUR + 2))
    assert town.anomalies().anomalies == jam
    assert listed(town.anomalies()) == [("30", town.at(HOUR), 20)]


@pytest.mark.parametrize("at_once", [False, True])
def test_they_are_kept_for_earlier_steps_and_in_backups(town, speeds, at_once):
    town.post(speeds, range(FITTED, HOUR + 9), at_once=at_once)
    restore(town.store, town.name, town.backup(), replace=True)
    assert not town.anomalies().total
    assert listed(town.anomalies(start=town.at(HOUR), end=town.at(HOUR))) == [
        ("30", town.at(HOUR), 20)
    ]
    assert not town.anomalies(end=town.at(HOUR)).total


@pytest.mark.parametrize("how", ["corrected", "deleted"])
def test_one_goes_with_its_reading(town, speeds, how):
    town.post(speeds, range(FITTED, HOUR + 9))
    if how == "corrected":
        town.post(town.usual, range(HOUR, HOUR + 1))
    else:
        delete_range(town.store, town.name, town.at(HOUR), town.at(HOUR), ["30"])
    assert not town.anomalies(start=town.at(HOUR), end=town.at(HOUR)).total


def test_a_standstill_is_flagged_on_every_road_that_should_be_moving(empty_town, shared_data):
    town, noon = empty_town, datetime(2014, 9, 24, 10, tzinfo=UTC)
    lifecycle.put(town.store, town.name, NetworkSettings(timezone="Europe/Copenhagen"))
    readings = pl.read_parquet(shared_data / "aarhus.parquet")
    past = readings.filter(pl.col("timestamp").is_between(noon.replace(day=19), noon, "left"))
    ingest(town.store, town.name, past.write_csv().encode(), ReadOptions())
    town.fit()
    ids = np.array(town.state.segments.ids)
    moving = ids[town.state.stream.forecast(np.array([1]), np.arange(len(ids))).speeds[:, 0] >= 30]
    stopped = pl.DataFrame({"segment_id": ids, "timestamp": noon, "speed": 5})
    ingest(town.store, town.name, stopped.write_csv().encode(), ReadOptions())
    assert len(moving) > 300
    assert set(moving) <= {each.segment_id for each in town.anomalies().anomalies}
