import numpy as np
import pytest

from notmf_service.backups.backup import restore
from notmf_service.fits.schedule import is_due
from notmf_service.roads.map_updates import remove_segments, rename_segments
from tests.core.streaming.simulated import DAY, FITTED, WEEK

ROAD = 16  # at 56 km/h when it is free


def off_usual(town, origin):
    return np.abs(town.forecast() / town.usual[:, origin + 1 : origin + 1 + DAY] - 1)


def with_faults(speeds, hours):
    speeds = speeds.copy()
    speeds[ROAD, hours] = 97
    speeds[ROAD + 1, hours] = np.random.default_rng(0).uniform(5, 140, len(hours))
    speeds[ROAD + 2, hours] = np.nan
    return speeds


FAULTS = {"16": "stuck", "17": "erratic", "18": "silent"}


@pytest.mark.parametrize("at_once", [False, True], ids=["hour by hour", "in one upload"])
def test_faults_are_told_apart_and_set_aside_while_they_last(town, at_once):
    hours = range(FITTED, FITTED + (WEEK if at_once else 2 * DAY))
    speeds = with_faults(town.speeds, hours)
    town.post(speeds, hours, at_once=at_once)
    assert town.unwell() == FAULTS
    assert off_usual(town, hours[-1])[ROAD : ROAD + 3].mean(axis=1).max() < 0.1
    assert town.state.meta.totals.readings == np.isfinite(speeds[:, : hours.stop]).sum()
    town.post(speeds, range(hours.stop, hours.stop + DAY), at_once=at_once)
    assert town.unwell() == {}


def test_a_fit_leaves_them_out_and_a_wild_reading_then_moves_little(town):
    hours = range(FITTED, FITTED + WEEK)
    speeds = with_faults(town.speeds, range(FITTED, FITTED + WEEK + 1))
    town.post(speeds, hours)
    town.fit()
    assert off_usual(town, hours[-1])[ROAD : ROAD + 2].mean() < 0.08
    town.post(speeds, range(hours.stop, hours.stop + 1))
    nine_hours_on = town.forecast()[3, 8]
    speeds[3, hours.stop] = 255
    town.post(speeds, range(hours.stop, hours.stop + 1))
    assert town.forecast()[3, 8] == pytest.approx(nine_hours_on, abs=2)


def test_right_readings_in_their_place_end_a_fault(town):
    hours = range(FITTED, FITTED + 2 * DAY)
    town.post(with_faults(town.speeds, hours), hours)
    town.post(np.where(np.isnan(town.speeds), town.usual, town.speeds), hours)
    assert not len(town.state.faults.table)


def test_faults_follow_a_backup_a_removal_and_a_renaming(town):
    hours = range(FITTED, FITTED + 2 * DAY)
    town.post(with_faults(town.speeds, hours), hours)
    restore(town.store, town.name, town.backup(), replace=True)
    remove_segments(town.store, town.name, ["0", "17"])
    rename_segments(town.store, town.name, {"16": "new"})
    assert town.unwell() == {"new": "stuck", "18": "silent"}


def test_constant_roads_empty_nights_and_jams_are_no_faults(empty_town):
    speeds, hours = empty_town.speeds.copy(), np.arange(FITTED + 2 * WEEK)
    speeds[0] = 30
    speeds[1, (hours % DAY < 7) | (hours % DAY > 18)] = 120
    speeds[2] = empty_town.usual[2].round().clip(max=29)  # capped, but for its rush hours
    speeds[3, FITTED : FITTED + 14] *= 0.1
    empty_town.post(speeds, range(FITTED + WEEK))
    assert not len(empty_town.state.faults.table)


def test_a_change_of_unit_stays_flagged_and_its_correction_heals_the_model(town):
    town.post(town.speeds, range(FITTED, FITTED + DAY), at_once=False)
    assert town.state.meta.feed_shift is None
    for hour in (day := range(FITTED + DAY, FITTED + 2 * DAY)):
        town.post(town.speeds / 3.6, range(hour, hour + 1))
        shift = town.anomalies().feed_shift
        assert (shift.since, shift.ratio) == (town.at(day[0]), pytest.approx(1 / 3.6, abs=0.07))
    assert not is_due(town.state.meta)
    town.post(town.speeds, day, at_once=False)
    assert town.state.meta.feed_shift is None
    assert is_due(town.state.meta)
    town.fit()
    assert off_usual(town, day[-1]).mean() < 0.04


def test_a_few_corrections_ask_for_no_fit(town):
    speeds = town.speeds.copy()
    speeds[:2] /= 2
    town.post(speeds, range(FITTED - DAY, FITTED))
    assert not is_due(town.state.meta)
