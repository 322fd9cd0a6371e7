from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.simulation import City

EPOCH = datetime.fromisoformat("1970-01-01")
MONDAY = (datetime.fromisoformat("2024-01-01") - EPOCH) // timedelta(hours=1)
WEEK = 168


@pytest.fixture(scope="module")
def city():
    return City(1500, seed=1)


@pytest.fixture(scope="module")
def week(city):
    return city.matrix(MONDAY, MONDAY + WEEK)


@pytest.fixture(scope="module")
def truth():
    return City(1500, seed=1, missing=0).matrix(MONDAY, MONDAY + WEEK)


@pytest.mark.parametrize("segments", [1, 2, 3, 7, 50, 333, 20_001])
def test_a_city_has_exactly_the_segments_asked_for(segments):
    city = City(segments, seed=segments, missing=0)
    streets = city.streets()
    seen, speeds = city.hour(MONDAY)
    assert streets["segment_id"].to_list() == [str(n) for n in range(segments)]
    assert streets.select("^(start|end)_.*$").n_unique() == segments
    assert seen.tolist() == list(range(segments))
    assert ((speeds > 0) & (speeds < 200)).all()


@pytest.mark.parametrize("index", [-5, 0, MONDAY + 8])
def test_an_hour_depends_on_the_seed_and_not_on_what_was_asked_before(city, week, index):
    seen, speeds = city.hour(index)
    fresh_seen, fresh_speeds = City(1500, seed=1).hour(index)
    assert (seen.dtype, speeds.dtype) == (np.int32, np.float32)
    assert (np.diff(seen) > 0).all()
    np.testing.assert_array_equal(seen, fresh_seen)
    np.testing.assert_array_equal(speeds, fresh_speeds)
    assert not np.array_equal(speeds, City(1500, seed=2).hour(index)[1])


@pytest.mark.parametrize("segments", [300, 5000])
@pytest.mark.parametrize("missing", [0.2, 0.67, 0.87])
def test_the_missing_share_is_met(segments, missing):
    speeds = City(segments, missing=missing).matrix(MONDAY, MONDAY + WEEK)
    assert np.isnan(speeds).mean() == pytest.approx(missing, abs=0.005)


def test_gaps_hide_speeds_without_changing_them(week, truth):
    seen = ~np.isnan(week)
    np.testing.assert_array_equal(week[seen], truth[seen])


def test_coverage_is_long_tailed_and_thin_at_night_and_on_small_roads(city, week):
    seen = ~np.isnan(week)
    coverage = seen.mean(axis=1)
    road_class = city.streets()["road_class"].to_numpy()
    assert seen[:, 3::24].mean() < seen[:, 17::24].mean() / 2
    assert coverage[road_class == "local"].mean() < coverage[road_class == "arterial"].mean() / 2
    assert np.median(coverage) < coverage.mean()
    assert coverage.min() < 0.02
    assert coverage.max() > 0.95


def test_the_morning_rush_is_for_weekdays(truth):
    by_day = truth.mean(axis=0).reshape(7, 24)
    assert (by_day[:5, :12].argmin(axis=1) == 8).all()
    assert (by_day[:5, 8] < 0.8 * by_day[5:, 8].min()).all()


def test_traffic_flows_in_by_morning_and_out_by_evening(city, truth):
    ends = city.streets().select("^(start|end)_.*$").to_numpy().reshape(-1, 2, 2)
    remoteness = np.linalg.norm(ends - ends.mean(axis=(0, 1)), axis=2)
    inbound = remoteness[:, 1] < remoteness[:, 0]
    assert truth[inbound, 8].mean() < 0.9 * truth[~inbound, 8].mean()
    assert truth[~inbound, 17].mean() < 0.9 * truth[inbound, 17].mean()


def test_the_frame_holds_the_readings_of_the_matrix(city, week):
    frame = city.frame(MONDAY, MONDAY + WEEK)
    hours = (frame["timestamp"] - EPOCH).dt.total_hours().to_numpy() - MONDAY
    segments = frame["segment_id"].cast(pl.Int32).to_numpy()
    assert len(frame) == np.isfinite(week).sum()
    np.testing.assert_array_equal(frame["speed"], week[segments, hours])
    assert city.frame(MONDAY, MONDAY).equals(frame.clear())


@pytest.mark.parametrize(
    "bad", [{"segments": 0}, {"segments": 1_000_001}, {"missing": 1}, {"seed": -1}]
)
def test_an_impossible_city_is_refused_by_name(bad):
    with pytest.raises(InvalidInputError, match=next(iter(bad))):
        City(**{"segments": 10} | bad)
