from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from notmf.config import ModelConfig
from notmf.readings import EMPTY_STEP
from notmf.streaming.features.journal import Journal
from notmf.streaming.models.intervals import Calibration
from notmf.streaming.renumbering import keeping
from notmf.streaming.training.fit import hand_over, train, unfitted
from tests.core.streaming.simulated import (
    ALL,
    DAY,
    LEADS,
    bounded_forecast,
    history_of,
    lived,
    sent,
    step_of,
)

LEARNED = 9 * DAY


def test_intervals_hold_about_their_level(stream, future):
    held = {50: [], 90: []}
    for column in future.T:
        for level, hits in held.items():
            lower, upper = np.squeeze(stream.forecast(LEADS[:1], ALL, level=level).bounds)
            hits.extend(((lower <= column) & (column <= upper))[~np.isnan(column)])
        stream = sent(stream, column)
    assert 100 * np.mean(held[90]) == pytest.approx(90, abs=3)
    assert 100 * np.mean(held[50]) == pytest.approx(50, abs=5)


def test_intervals_nest_by_level(stream):
    bounds = np.array([stream.forecast(LEADS, ALL, level=level).bounds for level in (50, 80, 99)])
    rising = [*bounds[::-1, 0], bounded_forecast(stream)[0], *bounds[:, 1]]
    assert (np.diff(rising, axis=0) > 0).all()


def test_jams_stretch_intervals_toward_slow(stream, future):
    def lopsidedness(stream):
        forecast, lower, upper = bounded_forecast(stream)
        return np.mean((forecast - lower) / (upper - forecast))

    speeds = future[:, : 4 * DAY]
    jammed = np.random.default_rng(1).random(speeds.shape) < 0.12
    assert lopsidedness(stream) < 1.3 < lopsidedness(lived(stream, speeds * (1 - 0.6 * jammed)))


def test_silence_widens_a_segments_interval(stream, future):
    speeds = future[:, :DAY]
    silenced = np.where(ALL[:, None] % 4 == 0, np.nan, speeds)
    heard, silent = (
        bounded_forecast(lived(stream, s), ALL[::4], LEADS[:1]) for s in (speeds, silenced)
    )
    assert np.mean((silent[2] - silent[1]) / (heard[2] - heard[1])) > 1.05


def breaking_down(segments, seed, steps=LEARNED + 7 * DAY):
    """A freeway that runs at about 70, and whose rush hours jam on some days and not on others."""
    rng, hours = np.random.default_rng(seed), np.arange(steps) % DAY
    is_jam = np.zeros((segments, steps), bool)
    for t in range(1, steps):
        onset = 0.3 if hours[t] in (7, 8, 16, 17) else 0.01
        is_jam[:, t] = rng.random(segments) < np.where(is_jam[:, t - 1], 0.55, onset)
    return np.where(is_jam, rng.uniform(10, 35, is_jam.shape), rng.normal(70, 2, is_jam.shape))


def untrained(speeds):
    return unfitted(history_of(speeds), origin=speeds.shape[1] - 1, steps_per_hour=1)


def top_speeds(stream):
    return stream.stats(np.arange(stream.segments)).top_speeds


# A dozen segments fill their histograms slowly, so their intervals are still a little wide.
@pytest.mark.parametrize(
    ("segments", "seed", "most"), [(12, 0, 0.94), (30, 1, 0.92), (80, 2, 0.92)]
)
def test_a_freeways_intervals_hold_in_jams_and_stay_under_its_top_speed(segments, seed, most):
    speeds, everyone, rows = breaking_down(segments, seed), np.arange(segments), []
    history = history_of(speeds[:, :LEARNED])
    stream = train(history, ModelConfig(), origin=LEARNED - 1, segments=segments)
    for t in range(LEARNED, speeds.shape[1] - DAY):
        forecast, lower, upper = bounded_forecast(stream, everyone)
        assert ((lower <= forecast) & (forecast <= upper)).all()
        assert (upper <= 1.1 * speeds[:, :t].max(axis=1, keepdims=True)).all()
        truth = speeds[:, t : t + DAY]
        rows.append((lower <= truth) & (truth <= upper))
        stream = sent(stream, speeds[:, t])
    inside, was_jammed = np.array(rows), speeds[:, LEARNED - 1 : -DAY - 1].T < 35
    assert 0.88 <= inside.mean() <= most
    assert inside[was_jammed].mean() >= 0.85


@pytest.mark.parametrize(("segments", "seed"), [(2, 0), (9, 1), (40, 2)])
class TestTopSpeeds:
    @pytest.fixture
    def readings(self, segments, seed):
        return breaking_down(segments, seed, 3 * DAY).astype(np.float32)

    def test_they_count_the_open_step_and_late_readings(self, readings):
        readings[0, -1], readings[1, 30] = 90, 95
        early = readings.copy()
        early[:, 30] = np.nan
        late = {30: step_of(readings[:, 30])}
        stream = untrained(early).update(late, {}, origin=3 * DAY - 1)
        assert_array_equal(top_speeds(stream), np.sort(readings)[:, :-3:-1].T)

    def test_one_wild_reading_lifts_the_ceiling_only_a_little(self, readings):
        highest, readings[:, -5] = readings.max(), 250
        forecast, (_, upper) = untrained(readings).forecast(LEADS, ALL[:2], level=99.9)
        assert (upper <= np.maximum(1.25 * highest, 1.02 * forecast)).all()

    def test_deleted_readings_leave_them(self, readings):
        highest, readings[:, 30:33] = readings.max(), 150
        wild = {t: step_of(readings[:, t]) for t in range(30, 33)}
        stream = untrained(readings).update(
            dict.fromkeys(wild, EMPTY_STEP), wild, origin=3 * DAY - 1
        )
        assert top_speeds(stream).min() > 60
        assert top_speeds(stream).max() < 1.2 * highest

    def test_they_follow_a_renumbering(self, readings):
        stream, kept = untrained(readings), np.arange(1, len(readings), 2)
        assert_array_equal(top_speeds(keeping(stream, kept)), top_speeds(stream)[:, kept])


def test_a_network_that_starts_in_a_jam_has_no_ceiling_yet():
    stream = untrained(np.random.default_rng(0).normal(20, 1, (5, 6)))
    assert stream.forecast(LEADS, ALL[:5], level=99.9).bounds[1].max(axis=1).min() > 1.1 * 23


def test_an_older_models_pending_forecasts_do_not_teach_the_new_intervals():
    speeds = breaking_down(10, 0, 2 * DAY)
    new, old = untrained(speeds[:, :-1]), untrained(speeds[:, :-4])
    counts = np.zeros((3, *old.calibration.counts.shape))
    old = replace(
        old,
        journal=Journal(replace(old.journal.running, top_speeds=None)),
        calibration=Calibration(old.calibration.leads, counts[0], counts[1:]),
        pending=(),
    )
    old = lived(old, speeds[:, -4:-1])
    assert old.pending
    assert top_speeds(old) is None
    after = sent(hand_over(new, old), speeds[:, -1]).calibration
    assert_array_equal(after.counts, new.calibration.counts)
    assert_array_equal(after.congested, new.calibration.congested)
