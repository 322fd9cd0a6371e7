"""However travel times come in, a harmonic network holds the speed of their mean."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service import FrameForecaster
from notmf_service.cli.backtest import _load
from notmf_service.cli.sources import SegmentsSource
from notmf_service.feed.delivery import Delivery
from notmf_service.feed.messages import Message
from notmf_service.readings import ReadOptions
from notmf_service.steps.screening import TRAVEL_TIMES_AS_SPEEDS
from tests.service.api.network import Network

START = datetime(2024, 5, 6, tzinfo=UTC)
HEADER = "segment_id,timestamp,travel_time_seconds\n"
FAST, SLOW = "s0,2024-05-06T08:00:00Z,40\n", "s0,2024-05-06T08:30:00Z,360\n"


@pytest.fixture
def lengths(tmp_path):
    """Every segment is a mile long."""
    path = tmp_path / "segments.csv"
    path.write_text("segment_id,miles\n" + "".join(f"s{n},1\n" for n in range(40)))
    return path


def travel_times(segments, hours=2):
    """Two lanes at three moments of each hour, in no order."""
    rng = np.random.default_rng(segments)
    rows = [
        (f"s{n}", START + timedelta(minutes=20 * moment), lane)
        for n in range(segments)
        for moment in range(3 * hours)
        for lane in (1, 2)
    ]
    frame = pl.DataFrame(rows, ["segment_id", "timestamp", "lane"], orient="row").with_columns(
        travel_time_seconds=rng.uniform(40, 360, len(rows)), count=rng.integers(1, 9, len(rows))
    )
    return frame[rng.permutation(len(rows))]


def expected_speeds(times):
    """In mph, sorted by segment and then by hour."""
    seconds = (pl.col("travel_time_seconds") * pl.col("count")).sum() / pl.col("count").sum()
    hourly = times.group_by("segment_id", pl.col("timestamp").dt.truncate("1h"))
    return hourly.agg(speed=3600 / seconds).sort("segment_id", "timestamp")["speed"].to_list()


def held(network):
    return [speed for _, speed in sorted(network.readings().items())]


@pytest.mark.parametrize("segments", [1, 7, 40])
def test_the_api_averages_travel_times_in_any_batches(http, name, lengths, segments):
    network, times = Network(http, name), travel_times(segments)
    network.put(unit="mph", averaging="harmonic").ok(
        "PUT", "/segments", content=lengths.read_text()
    )
    for batch in times.partition_by("timestamp"):
        assert network.upload(batch)["warnings"] == []
    assert held(network) == pytest.approx(expected_speeds(times), abs=0.011)
    version = network.status()["version"]
    assert network.upload(times.reverse())["version"] == version


def test_an_arithmetic_network_warns_and_can_be_changed(http, name, lengths):
    network = Network(http, name).put(unit="mph")
    network.ok("PUT", "/segments", content=lengths.read_text())

    def warnings(row):
        return network.ok("POST", "/observations", content=HEADER + row)["warnings"]

    assert (warnings(FAST), warnings(SLOW)) == ([], [TRAVEL_TIMES_AS_SPEEDS])
    assert held(network.put(averaging="harmonic")) == [3600 / 72]
    assert (warnings(SLOW), held(network)) == ([], [3600 / 200])


@pytest.mark.parametrize("segments", [1, 7, 40])
def test_ingest_makes_a_harmonic_network(on_network, http, name, lengths, tmp_path, segments):
    (times := travel_times(segments)).write_csv(file := tmp_path / "times.csv")
    command, network = ("ingest", "--no-fit", file, "--segments", lengths), Network(http, name)
    assert "`averaging`" not in on_network(*command).stderr
    assert network.ok("GET")["settings"]["averaging"] == "harmonic"
    assert held(network) == pytest.approx(expected_speeds(times), abs=0.011)
    network.put(averaging="arithmetic")
    assert "`averaging`" in on_network(*command).stderr


def test_a_feed_makes_a_harmonic_network(client, http, name, lengths, tmp_path):
    options, times = ReadOptions(), travel_times(2)
    known = SegmentsSource.read(lengths, options).identification
    feed = Delivery(
        client, name, options, step_minutes=None, identification=known, rejected=tmp_path
    )
    for lane in times.partition_by("lane"):
        feed.deliver([Message(lane.write_csv().encode(), "test", START)])
    assert held(Network(http, name)) == pytest.approx(expected_speeds(times), abs=0.011)


def test_backtest_and_tune_average_travel_times(notmf, lengths, tmp_path):
    (times := travel_times(3, hours=28 * 24)).write_csv(file := tmp_path / "times.csv")
    dataset = _load(
        [file], ReadOptions(), segments=lengths, step_minutes=60, holidays=None, test_start=None
    )
    by_id = dataset.speeds[np.argsort(dataset.segment_ids)]
    np.testing.assert_allclose(by_id.ravel(), expected_speeds(times), atol=0.011)
    tuned = notmf("tune", file, "--segments", lengths, "--gamma", 1, "--rank", 1)
    assert json.loads(tuned.stdout)["averaging"] == "harmonic"


def test_a_frame_forecaster_takes_the_setting():
    rows = [("a", START + timedelta(minutes=30 * n), (90.0, 10.0)[n % 2]) for n in range(144)]
    frame = pl.DataFrame(rows, ["segment_id", "timestamp", "speed"], orient="row")
    forecast = FrameForecaster(averaging="harmonic").fit(frame).forecast(3)
    np.testing.assert_allclose(forecast["speed"], 18, atol=3)
