"""Nothing makes a forecast run away."""

from dataclasses import replace

import numpy as np
import pytest

from notmf.streaming.training.fit import train
from tests.core.streaming.simulated import (
    DAY,
    FITTED,
    SEGMENTS,
    WEEK,
    bounded_forecast,
    history_of,
    lived,
    sent,
    usual_speeds,
)

A_WEEK_OF_LEADS = np.arange(1, WEEK + 1)

# The paper's model repeats last week and trusts every reading; it promises only to stay bounded.
adaptive_only = pytest.mark.parametrize("config", ["adaptive"], indirect=True)


def off_usual(stream, leads=A_WEEK_OF_LEADS):
    """How far the forecast is from the simulation's usual week, as a share of it."""
    forecast = bounded_forecast(stream, leads=leads)
    assert np.isfinite(forecast).all()
    assert (forecast > 0).all()
    return np.abs(forecast[0] / usual_speeds(WEEK)[:, (stream.origin + leads) % WEEK] - 1)


@pytest.fixture(scope="module")
def jammed(stream, future):
    return lived(stream, 0.6 * future[:, :3])


def assert_settled(off):
    assert off.mean() < 0.06
    assert off.max() < 0.5


@pytest.mark.parametrize("silence", [3 * WEEK + 5, 520 * WEEK])
def test_after_a_jump_in_time_the_forecast_is_the_usual_week(jammed, silence):
    assert_settled(off_usual(jammed.update({}, {}, origin=jammed.origin + silence)))


def test_hour_after_silent_hour_the_forecast_settles_to_the_usual_week(jammed):
    assert_settled(off_usual(lived(jammed, np.full((SEGMENTS, 6 * DAY), np.nan))))


@adaptive_only
def test_far_ahead_the_forecast_is_the_usual_week(jammed):
    assert_settled(off_usual(jammed, 8 * WEEK + A_WEEK_OF_LEADS))


def test_one_wild_reading_does_not_carry_the_forecast_with_it(stream, future):
    stream = sent(stream, np.append(290, future[1:, 0]))
    assert off_usual(stream).max() < 1


@adaptive_only
def test_a_wild_reading_is_soon_outweighed(stream, future):
    stream = sent(stream, np.append(290, future[1:, 0]))
    assert off_usual(lived(stream, future[:, 1:7])).max() < 0.5


def test_an_unstable_autoregression_does_not_run_away(jammed):
    factors = jammed.predictor.factors
    rolling, rank = factors.rolling, factors.rolling.hyper.rank
    explosive = np.zeros_like(rolling.current.a)
    explosive[:rank, :rank] = 1.5 * np.eye(rank)
    rolling = replace(rolling, current=replace(rolling.current, a=explosive))
    predictor = replace(jammed.predictor, factors=replace(factors, rolling=rolling))
    assert off_usual(replace(jammed, predictor=predictor), np.arange(1, 4 * WEEK)).max() < 1


@adaptive_only
def test_explosive_growth_is_not_extrapolated(config, speeds):
    growing = speeds[:, :FITTED] * (1 + 0.8 * 1.15 ** np.arange(1.0 - FITTED, 1))
    stream = train(history_of(growing), config, origin=FITTED - 1, segments=SEGMENTS)
    assert off_usual(stream, np.arange(1, 4 * WEEK)).max() < 2
