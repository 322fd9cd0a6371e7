import numpy as np
import pytest

from notmf.arrays import Picker
from notmf.streaming.features import running_stats
from notmf.streaming.features.baselines import rest_days
from notmf.streaming.features.journal import StepUpdate
from notmf.streaming.features.running_stats import BY_HOUR_OF_WEEK, RunningStats
from tests.core.streaming.simulated import FITTED, SEGMENTS, WEEK, history_of, step_of, traffic

THURSDAY, FRIDAY, SATURDAY, SUNDAY, WEDNESDAY = 0, 1, 2, 3, 6


@pytest.mark.parametrize("weekend", [(FRIDAY, SATURDAY), (SATURDAY, SUNDAY), (WEDNESDAY, THURSDAY)])
def test_the_weekend_is_found_from_the_readings(weekend):
    assert rest_days(history_of(traffic(FITTED, weekend=weekend)), SEGMENTS, 1) == weekend


def test_a_large_networks_coarser_sums_lose_under_a_thousandth_in_ten_weeks_of_short_steps():
    speeds, running = np.random.default_rng(0).uniform(40, 130, (120, 6000)), RunningStats(12)
    for number, column in enumerate(speeds):
        week, step = divmod(number, 12)
        running = StepUpdate(12 * WEEK * week + step, step_of(column), now=10**6).applied_to(
            running
        )
    counts, totals = running.read((BY_HOUR_OF_WEEK, 0), Picker(np.arange(6000)), now=0)
    assert (counts == len(speeds)).all()
    assert not (totals.view(np.uint32) % 256).any()
    np.testing.assert_allclose(totals / counts, speeds.mean(axis=0), rtol=1e-3)


@pytest.mark.parametrize(("readings", "rows"), [(255, 1), (256, 2)])
def test_folded_sums_read_the_same_in_half_the_room_while_counts_fit(monkeypatch, readings, rows):
    speeds, pick = traffic(readings, missing=0.01, segments=6000), Picker(np.arange(0, 6100, 7))
    speeds[0] = 0

    def added_up():
        running = RunningStats(1)
        for column in speeds.T:
            step = step_of(column)
            sums = running.speed_sums(0, Picker(step.segments), step.speeds)
            running = running.adding(0, step.segments, sums)
        return running.hourly_rows()[-1], running.read((BY_HOUR_OF_WEEK, 0), pick, now=0)

    held, folded = added_up()
    monkeypatch.setattr(running_stats, "_folded", lambda sums: sums)
    _, plain = added_up()
    assert held.shape == (rows, 6000)
    np.testing.assert_array_equal(folded, plain)
