from datetime import date

import polars as pl
import pytest

from notmf_service.settings import public_holidays
from tests.service.api.network import refusal


def rush_hour(network):
    """The speed forecast for 08:00 on Monday 15 January 2024, which is a holiday in the US."""
    return network.forecast(horizon=9)["speeds"][0][-1]


def test_a_holiday_is_forecast_as_a_day_of_rest(network, client):
    hours = pl.datetime_range(pl.datetime(2024, 1, 1), pl.datetime(2024, 1, 14, 23), "1h")
    frame = pl.select(segment_id=pl.lit("a"), timestamp=hours)
    jammed = (pl.col("timestamp").dt.hour() == 8) & (pl.col("timestamp").dt.weekday() < 6)
    network.put(window=400).upload(frame.with_columns(speed=pl.when(jammed).then(20).otherwise(60)))
    working = rush_hour(network.fit())
    assert working < 30
    assert rush_hour(network.put(holidays="US")) > 45
    assert rush_hour(network.put(holidays="DE-BE")) < 30
    settings = client.put_network(network.name, extra_holidays=[date(2024, 1, 15)]).settings
    assert settings.extra_holidays == [date(2024, 1, 15)]
    assert rush_hour(network.fit()) > 45


@pytest.mark.parametrize(
    "changes",
    [
        {"holidays": "XX"},
        {"holidays": "DE-XX"},
        {"holidays": "utils"},
        {"extra_holidays": ["1 May"]},
    ],
)
def test_a_bad_calendar_is_named(network, changes):
    assert next(iter(changes)) in refusal(network.send("PUT", json=changes), 422)


def test_a_country_whose_parts_all_have_more_holidays_gets_a_warning(network):
    for country, part in ("CH", "ZH"), ("GB", "SCT"):
        (warning,) = network.ok("PUT", json={"holidays": country})["warnings"]
        assert part in warning
        assert network.ok("PUT", json={"holidays": f"{country}-{part}"})["warnings"] == []
    assert network.ok("PUT", json={"holidays": "DK"})["warnings"] == []


@pytest.mark.parametrize("word", ["JAN", "SUN", "MAY-DAY"])
def test_a_word_that_the_library_knows_is_still_no_country(network, word):
    assert "not a country" in network.send("PUT", json={"holidays": word}).json()["detail"]


def test_a_swedish_sunday_is_no_holiday():
    assert len(public_holidays("SE", [2024])) < 20
