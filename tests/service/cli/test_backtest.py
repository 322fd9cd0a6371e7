import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service.settings import NetworkSettings

pytestmark = pytest.mark.slow


def write(path, *, days=27, last_week=1.0):
    random, hours = np.random.default_rng(0), np.arange(24 * days)
    speeds = np.outer(random.uniform(30, 70, 6), 1 + 0.2 * np.sin(hours * np.pi / 12))
    speeds += random.normal(size=speeds.shape)
    speeds[:, -168:] *= last_week
    start = datetime(2024, 1, 1, tzinfo=UTC)
    rows = [(f"s{n}", start + timedelta(hours=t), v) for (n, t), v in np.ndenumerate(speeds)]
    pl.DataFrame(rows, ["segment_id", "timestamp", "speed"], orient="row").write_parquet(path)
    return path


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "simulated.parquet", days=21)


def test_json_is_all_that_is_printed_beside_a_report(notmf, file, tmp_path):
    page = tmp_path / "report.html"
    result = notmf("backtest", file, "--methods", "adaptive,last", "--json", "--report", page)
    assert result.status == 0
    printed = json.loads(result.stdout)
    assert list(printed) == ["results"]
    runs = {(run["method"], run["horizon"]): run for run in printed["results"]}
    assert len(runs) == 4
    for error in "rmse", "mae", "mape":
        assert runs["adaptive", 6][error] < runs["last", 1][error] < runs["last", 6][error]
    assert 80 < runs["adaptive", 1]["coverage"] < 97
    assert "adaptive" in page.read_text()


def test_a_method_that_fails_is_named_and_the_others_are_still_printed(notmf, file):
    result = notmf("backtest", file, "--methods", "notmf-1st,last", "--season", "5000")
    assert result.status == 1
    assert "notmf-1st season=5000 failed" in result.stderr
    assert "RMSE" in result.stdout
    assert "last" in result.stdout


def test_the_report_is_replaced_even_if_every_method_fails(notmf, file, tmp_path):
    (page := tmp_path / "report.html").write_text("an earlier run")
    result = notmf("backtest", file, "--methods", "paper", "--season", "5000", "--report", page)
    assert result.status == 1
    assert "No method could be scored" in page.read_text()


def test_gaps_are_filled_without_sight_of_what_was_hidden(notmf, tmp_path):
    file = write(tmp_path / "short.parquet", days=14)
    gaps = json.loads(notmf("backtest", file, "--methods", "last", "--gaps", "--json").stdout)[
        "gaps"
    ]
    assert len({(gap["hidden"], gap["method"]) for gap in gaps}) == 6
    errors = [gap["rmse"] for gap in gaps]
    assert min(errors) > 0.85  # the noise is 1: any less, and a hidden reading was seen
    assert max(errors) < 3  # a segment's mean would miss by 7


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("backtest --methods arima", "there is no 'arima'"),
        ("backtest --horizon 1,0", "--horizon: give whole numbers"),
        ("backtest --rank ten", "--rank: give whole numbers"),
        ("backtest --step-minutes 7", "--step-minutes"),
        ("backtest --test-start tuesday", "is not a time"),
        ("backtest --test-start 2030-01-01", "readings run from 2024-01-01"),
        ("backtest --test-start 2024-01-02", "Too little history"),
        ("backtest --where speed>999", "No usable reading"),
        ("backtest --report .", "must name a file"),
        ("tune --test-start 2024-01-15", "Too little history to tune"),
    ],
)
def test_bad_input_gets_its_cause(notmf, file, arguments, complaint):
    result = notmf(*arguments.split(), file)
    assert (result.status, result.stdout) == (1, "")
    assert complaint in result.stderr


def test_tune_prints_settings_that_owe_nothing_to_the_test_week(notmf, tmp_path):
    jammed = write(tmp_path / "jammed.parquet", last_week=0.3)
    result = notmf(
        "tune", jammed, "--gamma", "1", "--rank", "1", "--horizon", "24", "--unit", "mph"
    )
    (rmse,) = re.findall(r"([\d.]+) for the best of 5 settings", result.stderr)
    assert float(rmse) < 2  # the noise is 1, and the jam would cost ten times as much
    settings = NetworkSettings.model_validate_json(result.stdout)
    assert (settings.model, settings.gamma, settings.unit) == ("paper", 1, "mph")


@pytest.fixture
def ramp(tmp_path):
    """Ten days of one segment that gains 0.01 every five minutes."""
    times = pl.datetime_range(
        datetime(2024, 1, 1, tzinfo=UTC), datetime(2024, 1, 11, tzinfo=UTC), "5m", eager=True
    )
    rows = {"segment_id": "a", "timestamp": times, "speed": 30 + np.arange(len(times)) / 100}
    pl.DataFrame(rows).write_csv(path := tmp_path / "simulated.csv")
    return path


def test_each_lead_is_scored_on_its_own_beside_the_pooled_figure(notmf, ramp):
    command = "backtest", ramp, "--methods", "last", "--step-minutes", 5
    result = notmf(*command, "--horizon", 12, "--leads", "15,60", "--json")
    single, pooled = json.loads(result.stdout)["results"]
    errors = {lead["minutes"]: lead["mae"] for lead in single["leads"]}
    assert errors == pytest.approx({15: 0.03, 60: 0.12}, abs=1e-4)
    assert pooled["mae"] == pytest.approx(0.065, abs=1e-4)
    assert "--step-minutes" not in result.stderr
    assert re.search(r"last +30 .* 0.06", notmf(*command).stdout)
    assert "whole number of 5-minute" in notmf(*command, "--leads", 7).stderr


def test_averaging_finer_readings_is_said_with_the_flag(notmf, on_network, ramp):
    for result in (
        notmf("backtest", ramp, "--methods", "last"),
        on_network("ingest", ramp, "--no-fit"),
    ):
        assert result.stderr.count("--step-minutes 5") == 1
