from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from tests.service.api.network import refusal


def test_with_no_data_there_is_no_forecast(network):
    assert "observations" in refusal(network.send("GET", "/forecast"), 409)


def test_the_profile_serves_from_the_first_reading(network):
    network.post("2024-05-06T08:20:00Z", a=31.5)
    reply = network.forecast(horizon=2)
    assert reply.pop("origin_age_seconds") > 86_400
    assert reply == {
        "network": network.name,
        "unit": "km/h",
        "method": "profile",
        "version": 2,
        "origin": "2024-05-06T08:00:00Z",
        "stale": True,
        "timestamps": ["2024-05-06T09:00:00Z", "2024-05-06T10:00:00Z"],
        "segment_ids": ["a"],
        "speeds": [[31.5, 31.5]],
    }


def test_a_fitted_model_follows_the_daily_wave(fitted):
    reply = fitted.forecast(horizon=168, segments="003")
    assert reply["method"] != "profile"
    assert np.abs(reply["speeds"][0] - (43 + 8 * np.sin(np.arange(168) * np.pi / 12))).mean() < 2


def test_segments_come_in_the_order_asked(fitted):
    whole = fitted.forecast()
    by_id = dict(zip(whole["segment_ids"], whole["speeds"], strict=True))
    by_get = fitted.forecast(segments="007,002")
    by_post = fitted.ok("POST", "/forecast", json={"segments": ["007", "002"]})
    assert by_get["speeds"] == by_post["speeds"] == [by_id["007"], by_id["002"]]


def test_an_unknown_segment_is_named(fitted):
    assert "'7'" in refusal(fitted.send("GET", "/forecast?segments=007,7"), 404)
    assert "%2B" in refusal(fitted.send("GET", "/forecast?segments=116+04379"), 404)


def test_units_convert(network):
    network.post("2024-05-06T08:00:00Z", a=36)
    assert network.forecast(unit="m/s", horizon=1)["speeds"] == [[10]]


def test_a_new_segment_is_forecast_from_its_first_reading(fitted):
    assert fitted.post("2024-01-22T00:00:00Z", lane=15)["new_segments"] == 1
    assert fitted.forecast(segments="lane")["speeds"][0] == pytest.approx([15] * 6, rel=0.25)


def test_the_etag_holds_until_a_batch_arrives(network):
    network.post("2024-05-06T08:00:00Z", a=30)
    known = {"If-None-Match": network.send("GET", "/forecast").headers["etag"]}
    assert network.send("GET", "/forecast", headers=known).status_code == 304
    assert network.send("GET", "/forecast?horizon=2", headers=known).status_code == 200
    network.post("2024-05-06T08:00:00Z", a=31)
    assert network.send("GET", "/forecast", headers=known).status_code == 200


def test_estimates_keep_readings_and_fill_gaps(fitted, history):
    reply = fitted.ok("GET", "/estimates", params={"segments": "005"})
    speeds, observed = np.array(reply["speeds"][0]), np.array(reply["observed"][0])
    last_day = history.filter(pl.col("timestamp").dt.day() == 21, segment_id="005")
    assert speeds[observed].tolist() == last_day["speed"].to_list()
    truth = 45 + 8 * np.sin(np.arange(24) * np.pi / 12)
    assert np.abs(speeds - truth)[~observed].mean() < 2


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ("2024-03-31T00:00:00Z", ["2024-03-31T01:00:00Z", "2024-03-31T02:00:00Z"]),
        ("2024-10-27T00:00:00Z", ["2024-10-27T01:00:00Z", "2024-10-27T02:00:00Z"]),
    ],
)
def test_timestamps_run_evenly_through_a_clock_change(network, origin, expected):
    network.put(timezone="Europe/Berlin").post(origin, a=30)
    assert network.forecast(horizon=2)["timestamps"] == expected


@pytest.mark.slow
def test_the_rush_stays_at_eight_across_both_clock_changes(start_server, connect):
    network, berlin = (
        connect(start_server(env={"TZ": "Pacific/Auckland"})),
        ZoneInfo("Europe/Berlin"),
    )

    def rush_hours():
        reply = network.forecast(horizon=48, segments="0")
        pairs = zip(reply["timestamps"], reply["speeds"][0], strict=True)
        return [datetime.fromisoformat(t).astimezone(berlin).hour for t, v in pairs if v < 35]

    for change in datetime(2024, 3, 31, tzinfo=UTC), datetime(2024, 10, 27, tzinfo=UTC):
        hours = [change + timedelta(hours=h) for h in range(-15 * 24, 36)]
        rows = [
            (str(n), t, 20 if t.astimezone(berlin).hour == 8 else 50 + n)
            for t in hours
            for n in range(4)
        ]
        frame = pl.DataFrame(rows, ["segment_id", "timestamp", "speed"], orient="row")
        network.put(timezone="Europe/Berlin").upload(frame.head(-48 * 4))
        network.fit()
        assert rush_hours() == [8, 8]
        network.upload(frame.tail(48 * 4))
        assert rush_hours() == [8, 8]
        network.send("DELETE")


def test_a_forecast_is_the_same_whatever_was_asked_before(adaptive):
    one = adaptive.forecast(segments="003", level=80)
    whole = adaptive.forecast(level=80)
    row = whole["segment_ids"].index("003")
    assert [one[key][0] for key in ("speeds", "lower")] == [
        whole[key][row] for key in ("speeds", "lower")
    ]
    assert adaptive.forecast(level=50)["lower"] != whole["lower"]
