from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from notmf import Forecaster, InputError
from notmf.readings import EMPTY_STEP
from notmf.streaming.features.holidays import Holidays
from notmf.streaming.training.fit import hand_over, unfitted
from tests.core.streaming.simulated import (
    DAY,
    FITTED,
    WEEK,
    bounded_forecast,
    history_of,
    lived,
    traffic,
    usual_speeds,
)

pytestmark = pytest.mark.parametrize("config", ["adaptive"], indirect=True)

# The day after the fit is a Friday.
HOLIDAY = (FITTED, FITTED + DAY, 7)
WORKDAY = usual_speeds(FITTED + DAY)[:, FITTED:]
DAY_OFF = traffic(DAY, weekend=range(7))
MORNING, EVENING = 8, 17


def rush(speeds, hour):
    """How deep the rush is at an hour, from 0 on a day off to 1 on a workday."""
    return np.mean((1 - speeds / WORKDAY[:, 0]) / (1 - WORKDAY[:, hour] / WORKDAY[:, 0]))


@pytest.fixture
def warned(stream):
    return stream.with_holidays((HOLIDAY,))


def test_a_holiday_starts_from_the_days_of_rest_with_a_wider_interval(stream, warned):
    ordinary, holiday = (bounded_forecast(each)[..., EVENING] for each in (stream, warned))
    assert rush(holiday[0], EVENING) < 0.4 < 0.7 < rush(ordinary[0], EVENING)
    assert np.mean(holiday[2] - holiday[1]) > 1.3 * np.mean(ordinary[2] - ordinary[1])


def test_other_days_are_forecast_as_they_were(stream, warned):
    later = np.arange(DAY + 1, WEEK)
    assert_allclose(*(bounded_forecast(s, leads=later) for s in (stream, warned)), rtol=1e-5)


def test_one_that_most_people_work_is_noticed_in_its_morning(warned, future):
    at_noon = lived(warned, future[:, :12])
    assert rush(bounded_forecast(at_noon)[0, :, EVENING - 12], EVENING) > 0.7


def test_it_is_remembered_for_its_next_year_and_for_no_other_holiday(stream, warned, future):
    refitted = hand_over(stream, lived(warned, future[:, :DAY]))
    spans = (1000, 1024, 7), (2000, 2024, 8)
    same, other = refitted.with_holidays(spans).holidays.effect([1000, 2000])
    assert same < 0.3 < 0.8 < other


def test_it_stays_out_of_its_weekdays_forecast(stream, warned, future):
    def a_week_on(start, day):
        return bounded_forecast(lived(start, np.hstack([day, future[:, DAY:WEEK]])))[0]

    deleted = a_week_on(stream, np.full(DAY_OFF.shape, np.nan))
    assert_allclose(a_week_on(warned, DAY_OFF), deleted, rtol=0.02)
    assert rush(a_week_on(stream, DAY_OFF)[:, MORNING], MORNING) < rush(
        deleted[:, MORNING], MORNING
    )


def test_the_library_takes_holidays_as_an_array(config, speeds):
    past, steps = speeds[:8, : 5 * DAY], np.arange(6 * DAY)
    everything = Forecaster().fit(past, holidays=steps >= 0).forecast(DAY)
    assert np.isfinite(everything).all()
    forecast = Forecaster().fit(past, holidays=steps >= 5 * DAY).forecast(DAY)
    assert (forecast[:, EVENING] > 1.1 * Forecaster().fit(past).forecast(DAY)[:, EVENING]).all()
    with pytest.raises(InputError, match="at least 120"):
        Forecaster().fit(past, holidays=[True])


def test_a_late_holiday_stays_out_of_the_profile(config, speeds):
    history = history_of(speeds[:, :FITTED]) | {FITTED + DAY: EMPTY_STEP}
    stream = unfitted(history, origin=FITTED + DAY, steps_per_hour=1, holidays=(HOLIDAY,))
    late = {FITTED + t: step for t, step in history_of(DAY_OFF).items()}
    after = stream.update(late, {}, origin=stream.origin)
    friday = np.array([6 * DAY + EVENING])
    assert_allclose(*(bounded_forecast(s, leads=friday)[0] for s in (stream, after)), rtol=0.005)
    assert after.holidays.effect([FITTED]) > replace(Holidays(), spans=(HOLIDAY,)).effect([FITTED])
