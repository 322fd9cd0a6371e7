from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from notmf.readings import EMPTY_STEP
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.models import predictor
from notmf.streaming.models import residual as residual_model
from notmf.streaming.training.fit import train
from tests.core.streaming.simulated import (
    ALL,
    DAY,
    FITTED,
    SEGMENTS,
    bounded_forecast,
    history_of,
    lived,
    sent,
    step_of,
)


def revised(stream, t, before, after):
    return stream.update({t: step_of(after)}, {t: step_of(before)}, origin=stream.origin)


def test_data_after_an_origin_does_not_change_its_forecast(stream, future):
    def issued_at_third_step(speeds):
        streams = [stream]
        for column in speeds.T:
            streams.append(sent(streams[-1], column))
        on_record = [e.table for e in streams[4].pending if e.target - e.lead == FITTED + 2]
        return bounded_forecast(streams[3]), np.array(on_record)

    speeds, after = future[:, :8], np.arange(8) > 2
    original = issued_at_third_step(speeds)
    later_halved = issued_at_third_step(np.where(after, speeds / 2, speeds))
    earlier_halved = issued_at_third_step(np.where(after, speeds, speeds / 2))
    for expected, same, different in zip(original, later_halved, earlier_halved, strict=True):
        assert_array_equal(same, expected)
        assert np.abs(different - expected).max() > 1


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 1, 0, 2, 2)])
def test_the_newest_step_may_come_in_any_batches(stream, future, order):
    column = future[:, 0]
    split, held = stream, EMPTY_STEP
    for count in range(1, len(order) + 1):
        step = step_of(np.where(np.isin(ALL % 3, order[:count]), column, np.nan))
        split, held = split.update({FITTED: step}, {FITTED: held}, origin=FITTED), step
    whole = sent(stream, column)
    assert_allclose(bounded_forecast(split), bounded_forecast(whole), atol=0.01)
    assert split.accuracy() == whole.accuracy()
    assert_allclose(*(bounded_forecast(sent(s, future[:, 1])) for s in (split, whole)), atol=0.01)


def test_a_late_step_ends_close_to_one_sent_on_time(stream, future):
    speeds = future[:, :4] * [1, 1, 0.8, 1]
    gapped = np.where(np.arange(4) == 2, np.nan, speeds)
    without = lived(stream, gapped)
    late = revised(without, FITTED + 2, gapped[:, 2], speeds[:, 2])
    on_time = bounded_forecast(lived(stream, speeds))[0]
    missed, left = (np.abs(bounded_forecast(s)[0] - on_time).mean() for s in (without, late))
    assert left < missed / 2


def test_retracting_the_newest_step_leaves_no_trace(stream, future):
    wrong, nothing = future[:, 0] / 2, np.full(SEGMENTS, np.nan)
    retracted = revised(sent(stream, wrong), FITTED, wrong, nothing)
    assert_allclose(bounded_forecast(retracted), bounded_forecast(sent(stream, nothing)), atol=0.01)


def test_retracting_a_wild_reading_restores_the_profile(stream, future):
    wild, nothing = np.append(290, future[1:, 0]), np.full(SEGMENTS, np.nan)
    retracted = revised(sent(sent(stream, wild), nothing), FITTED, wild, nothing)
    never_sent = sent(sent(stream, nothing), nothing)
    profiles = (
        SegmentStats(s.journal.running, ALL, s.origin).profile([FITTED])
        for s in (retracted, never_sent)
    )
    assert_allclose(*profiles, atol=0.01)


def test_retracting_a_step_drops_the_scores_of_its_day_alone(stream, future):
    wild, nothing = np.full(SEGMENTS, 200.0), np.full(SEGMENTS, np.nan)
    first_day = lived(stream, future[:, :DAY])
    spoiled = sent(sent(first_day, wild), nothing)
    retracted = revised(spoiled, FITTED + DAY, wild, nothing)
    assert retracted.accuracy() == first_day.accuracy() != spoiled.accuracy()


def test_retracting_a_mistyped_date_moves_the_origin_back(stream, future):
    typo, step = FITTED + 365 * DAY, step_of(future[:, 0])
    ahead = stream.update({typo: step}, {}, origin=typo)
    newest = {stream.origin: stream.open_step}
    back = ahead.update({typo: EMPTY_STEP, **newest}, {typo: step, **newest}, origin=stream.origin)
    assert (back.origin, back.method) == (stream.origin, stream.method)
    assert np.abs(bounded_forecast(back)[0] / bounded_forecast(stream)[0] - 1).mean() < 0.03


def test_a_read_of_a_few_segments_gives_those_rows_of_the_whole(stream):
    few = np.array([17, 2, 9])
    assert_allclose(bounded_forecast(stream, few), bounded_forecast(stream)[:, few], rtol=1e-5)


def test_the_size_of_the_chunks_makes_no_difference(stream, monkeypatch):
    at_once = bounded_forecast(stream)
    monkeypatch.setattr(predictor, "_SEGMENTS_PER_CHUNK", SEGMENTS - 1)
    monkeypatch.setattr(predictor, "_CELLS_OF_FEATURES", 5 * SEGMENTS)
    monkeypatch.setattr(residual_model, "_SMALL_PRODUCT", 10)
    assert_allclose(bounded_forecast(stream), at_once, rtol=1e-5)


def test_anomalies_are_measured_against_the_forecast_that_was_given(stream, future):
    given, after = (
        bounded_forecast(stream, leads=np.array([1]))[:, :, 0],
        sent(stream, future[:, 0] / 2),
    )
    assert_allclose(after.anomaly_scores[:3], given[:, after.open_step.segments], rtol=1e-5)
    assert (after.anomaly_scores.score > 1).all()


def test_a_new_segment_is_forecast_from_its_first_reading(stream, future):
    grown = sent(stream, np.append(future[:, 0], 45))
    speeds, lower, upper = bounded_forecast(grown, np.array([SEGMENTS]))
    assert grown.segments == SEGMENTS + 1
    assert_allclose(speeds, 45, rtol=0.15)
    assert ((lower < 45) & (upper > 45)).all()
    assert_allclose(
        bounded_forecast(grown), bounded_forecast(sent(stream, future[:, 0])), atol=0.01
    )


def test_a_segment_whose_readings_all_left_the_window_keeps_a_forecast(config, speeds):
    history = history_of(np.where(ALL[:, None] == ALL[-1], np.nan, speeds[:, : 3 * DAY]))
    refitted = train(history, replace(config, season=DAY), origin=3 * DAY - 1, segments=SEGMENTS)
    forecast, lower, upper = bounded_forecast(refitted, ALL[-1:])
    assert ((np.nanmin(speeds) < forecast) & (forecast < np.nanmax(speeds))).all()
    assert ((lower < forecast) & (forecast < upper)).all()
    assert_allclose(
        bounded_forecast(sent(refitted, np.full(SEGMENTS, 70)), ALL[-1:])[0], 70, rtol=0.15
    )


@pytest.mark.parametrize("lead", [1, 3])
def test_scores_are_the_errors_of_the_forecasts_as_issued(stream, future, lead):
    truth, issued = future[:, : DAY + 6], []
    for column in truth.T:
        issued.append(bounded_forecast(stream, leads=np.array([lead]))[:, :, 0])
        stream = sent(stream, column)
    truth = truth[:, lead - 1 :].T
    seen = ~np.isnan(truth)
    forecast, lower, upper = np.array(issued[: len(truth)]).swapaxes(0, 1)[:, seen]
    truth = truth[seen]
    miss = np.abs(forecast - truth)

    (score,) = (score for score in stream.accuracy() if score.lead == lead)
    assert score.readings == len(truth)
    assert score.coverage == pytest.approx(100 * np.mean((lower <= truth) & (truth <= upper)))
    assert (score.model.mae, score.model.rmse, score.model.mape) == pytest.approx(
        (miss.mean(), np.sqrt(np.mean(miss**2)), 100 * np.mean(miss / truth)), rel=1e-4
    )


@pytest.mark.parametrize("config", ["adaptive"], indirect=True)
def test_retired_segments_leave_the_learning_sample(config, speeds):
    active = np.arange(0, 2400, 100)
    wide = np.full((2400, 3 * DAY + 2), np.nan)
    wide[active] = speeds[:, : wide.shape[1]]
    stream = train(history_of(wide[:, :-2]), config, origin=3 * DAY - 1, segments=len(wide))
    assert stream.scored_segments == len(active)
    assert lived(stream, wide[:, -2:]).accuracy()[0].readings == np.isfinite(wide[:, -2:]).sum()
