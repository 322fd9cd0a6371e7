from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service.backtest.comparison import compare
from notmf_service.backtest.dataset import assemble
from notmf_service.backtest.methods.registry import specs
from notmf_service.settings import NetworkSettings

pytestmark = pytest.mark.slow

TEST_WEEK = datetime(2014, 9, 24, tzinfo=UTC)
# RMSE at δ=1 and δ=6, from docs/reference/accuracy.md.
LIGHTGBM = 7.04, 7.12
PAPER = 8.27, 8.19


def replay(network, readings, start):
    """Fit before `start`, post the next week hour by hour, and return the RMSE at δ=1 and δ=6."""
    network.upload(readings.filter(pl.col("timestamp") < start))
    network.fit()
    errors = {1: [], 6: []}
    for hour in range(168):
        latest = network.forecast()
        if hour % 6 == 0:
            block = latest
        timestamp = latest["timestamps"][0]
        rows = readings.filter(timestamp=datetime.fromisoformat(timestamp))
        truth = dict(rows.select("segment_id", "speed").rows())
        for delta, reply, lead in (1, latest, 0), (6, block, hour % 6):
            pairs = zip(reply["segment_ids"], reply["speeds"], strict=True)
            errors[delta] += [speeds[lead] - truth[i] for i, speeds in pairs if i in truth]
        network.post(timestamp, **truth)
    assert len(errors[1]) > 0.99 * readings.filter(pl.col("timestamp") >= start).height
    return [np.sqrt(np.mean(np.square(errors[delta]))) for delta in (1, 6)]


def test_the_default_model_beats_lightgbm_on_aarhus_as_its_backtest_says(network, shared_data):
    readings = pl.read_parquet(shared_data / "aarhus.parquet")
    one, six = replay(network.put(timezone="Europe/Copenhagen"), readings, TEST_WEEK)
    print(f"RMSE {one:.3f} / {six:.3f}")
    assert one < LIGHTGBM[0]
    assert six < LIGHTGBM[1]

    settings = NetworkSettings(timezone="Europe/Copenhagen")
    dataset = assemble([readings], settings, test_start=TEST_WEEK)
    results = compare(dataset, specs(["adaptive"], {}, steps_per_hour=1), [1, 6])
    assert [run.score.rmse for run in results.runs] == pytest.approx([one, six], rel=0.01)


def test_the_paper_model_scores_on_aarhus_as_documented(network, shared_data):
    network.put(model="paper", timezone="Europe/Copenhagen")
    readings = pl.read_parquet(shared_data / "aarhus.parquet")
    one, six = replay(network, readings, TEST_WEEK)
    print(f"RMSE {one:.3f} / {six:.3f}")
    assert (one, six) == pytest.approx(PAPER, abs=0.03)


def test_five_minute_forecasts_over_http_agree_with_the_backtest(network, shared_data):
    start, steps = datetime(2012, 3, 6, 22, 20, tzinfo=UTC), 48
    stop = start + steps * timedelta(minutes=5)
    readings = pl.read_parquet(shared_data / "los_loop.parquet").sort("timestamp", "segment_id")
    some = readings["segment_id"].unique(maintain_order=True).head(60).to_list()
    readings = readings.filter(pl.col("segment_id").is_in(some), pl.col("timestamp") < stop)
    chosen = {"timezone": "America/Los_Angeles", "unit": "mph", "step_minutes": 5}
    network.put(**chosen).upload(readings.filter(pl.col("timestamp") < start))
    network.fit()
    dataset = assemble([readings], NetworkSettings(**chosen), test_start=start)
    truth, issued = dataset.speeds[:, dataset.test_start :], []
    for column in truth.T:
        reply = network.forecast(horizon=3, segments=dataset.segment_ids)
        issued.append(reply["speeds"])
        network.post(reply["timestamps"][0], **dict(zip(dataset.segment_ids, column, strict=True)))

    forecasts = np.transpose(issued, (2, 1, 0))
    errors = forecasts[0] - truth, forecasts[2, :, :-2] - truth[:, 2:]
    over_http = [np.sqrt(np.mean(np.square(each))) for each in errors]
    (run,) = compare(dataset, specs(["adaptive"], {}, steps_per_hour=12), [1], leads=[1, 3]).runs
    assert [each.rmse for each in run.by_lead.values()] == pytest.approx(over_http, rel=0.01)
    assert over_http[0] < np.sqrt(np.mean(np.square(np.diff(truth))))
