"""On a simulated freeway at ten-minute steps, whose queues move a segment upstream each step."""

import io
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from notmf import archive
from notmf.config import ModelConfig
from notmf.executor import on_threads
from notmf.readings import Step
from notmf.streaming.models.blending import Blend
from notmf.streaming.models.perceptron import Perceptron
from notmf.streaming.renumbering import keeping
from notmf.streaming.training import neighbours
from notmf.streaming.training.fit import train, unfitted
from notmf.streaming.training.holdout import pruned
from tests.core.streaming.simulated import (
    bounded_forecast,
    freeway,
    history_of,
    lived,
    sent,
    step_of,
)

HOUR, ROAD = 6, np.arange(30)
DAY = 24 * HOUR
FITTED = 4 * DAY
NEXT = np.array([1])


SPEEDS = freeway(FITTED + DAY)
FUTURE = SPEEDS[:, FITTED:]


@pytest.fixture(scope="module")
def fitted():
    history, config = history_of(SPEEDS[:, :FITTED]), ModelConfig(steps_per_hour=HOUR)
    return train(history, config, origin=FITTED - 1, segments=len(ROAD))


@pytest.fixture(scope="module")
def issued(fitted):
    """Forecast, lower and upper for each step of the last day, as (3, segments, steps)."""
    stream, forecasts = fitted, []
    for column in FUTURE.T:
        forecasts.append(bounded_forecast(stream, ROAD, NEXT))
        stream = sent(stream, column)
    return np.concatenate(forecasts, axis=2)


def test_a_segments_first_neighbour_is_the_one_downstream(fitted):
    assert [next(iter(fitted.neighbours(segment))) for segment in ROAD[:-1]] == list(ROAD[1:])


def test_it_sees_a_queue_coming(issued):
    last_value = np.diff(SPEEDS[:-1, FITTED - 1 :])
    assert (issued[0] - FUTURE)[:-1].std() < 0.5 * last_value.std()


def test_intervals_hold_in_a_jam_too(issued):
    inside = (issued[1] <= FUTURE) & (issued[2] >= FUTURE)
    assert inside.mean() > 0.87
    assert np.median(issued[2] - issued[1]) < np.ptp(np.percentile(FUTURE, [5, 95])) / 2
    assert inside[SPEEDS[:, FITTED - 1 : -1] < 50].mean() > 0.8


def test_the_forecast_runs_smoothly_from_a_jam_out_to_a_week(fitted):
    jammed = lived(fitted, np.full((len(ROAD), 3), 35.0))
    speeds = jammed.forecast(np.arange(1, 7 * DAY + 1), ROAD).speeds.mean(axis=0)
    assert speeds[0] < 60
    assert np.abs(np.diff(speeds[8 : DAY // 2])).max() < 4
    assert_allclose(speeds[DAY:].mean(), SPEEDS.mean(), rtol=0.05)


def test_a_few_segments_get_their_rows_of_the_whole(fitted, monkeypatch):
    monkeypatch.setattr("notmf.streaming.models.short_range._WHOLE_FROM", 1)
    few = np.array([17, 2, 9, 2])
    alone = bounded_forecast(replace(fitted), few)
    assert_allclose(alone, bounded_forecast(fitted, ROAD)[:, few], rtol=1e-4)


def test_forecasts_and_anomaly_scores_from_one_origin_run_the_network_once(fitted, monkeypatch):
    unread = sent(replace(fitted), FUTURE[:, 0]).anomaly_scores
    stream, rows, predict = replace(fitted), [], Perceptron.predict

    def counted(network, inputs, terms):
        rows.append(inputs.shape[1])
        return predict(network, inputs, terms)

    monkeypatch.setattr(Perceptron, "predict", counted)
    stream.forecast(NEXT, ROAD[::3])
    stream.forecast(np.arange(1, 30), ROAD)
    assert_allclose(sent(stream, FUTURE[:, 0]).anomaly_scores, unread, atol=1e-3)
    assert sum(rows) == len(ROAD)


def test_it_is_dropped_with_the_last_segment_that_it_was_fitted_on(fitted):
    grown = sent(fitted, np.append(FUTURE[:, 0], 40))
    rest = keeping(grown, np.array([len(ROAD)]))
    assert rest.predictor.short_range is None
    assert np.isfinite(bounded_forecast(rest, np.array([0]))).all()


def test_a_late_reading_reaches_its_neighbours_forecast(fitted):
    silent = lived(fitted, np.full((len(ROAD), 2), np.nan))
    late = {silent.origin - 1: step_of(np.where(ROAD == 12, 35, 100.0))}
    speeds = silent.update(late, {}, origin=silent.origin).forecast(NEXT, ROAD).speeds[:, 0]
    assert speeds.argmin() in (10, 11, 12)
    assert speeds[10] < silent.forecast(NEXT, ROAD).speeds[10, 0]


def test_a_saved_model_carries_on_identically(fitted):
    archive.save(file := io.BytesIO(), "Stream", fitted)
    loaded = archive.load(io.BytesIO(file.getvalue()), "Stream")
    assert_array_equal(*(bounded_forecast(lived(s, FUTURE[:, :3]), ROAD) for s in (loaded, fitted)))


@pytest.mark.parametrize(("gain", "is_kept"), [(0.006, True), (0.004, False)])
def test_it_is_kept_for_a_gain_of_half_a_percent(fitted, monkeypatch, gain, is_kept):
    monkeypatch.setattr(Blend, "gain", lambda blend, _: np.full(len(blend.leads), gain))
    assert bool(pruned(fitted.predictor).short_range) == is_kept


def test_it_is_dropped_where_it_gains_nothing():
    speeds = np.random.default_rng(0).normal(50, 3, (20, 15 * 24))
    stream = train(history_of(speeds), ModelConfig(), origin=15 * 24 - 1, segments=20)
    assert stream.predictor.short_range is None
    assert stream.neighbours(0) == {}


def test_a_new_segment_borrows_from_the_network_with_a_wide_interval(fitted):
    grown = sent(fitted, np.append(FUTURE[:, 0], 4))
    speed, lower, upper = bounded_forecast(grown, np.array([len(ROAD)]), np.array([HOUR])).ravel()
    assert 15 < speed < 50
    assert upper - lower > 30


def test_before_a_fit_the_forecast_follows_the_last_reading():
    speeds = np.where(np.arange(DAY) < DAY - 1, 100.0, 30.0)[None]
    stream = unfitted(history_of(speeds), origin=DAY - 1, steps_per_hour=HOUR)
    soon, next_week = stream.forecast(np.array([1, 6 * DAY + HOUR]), ROAD[:1]).speeds[0]
    assert soon < 50
    assert next_week > 90


def test_the_start_of_a_step_counts_for_less_than_the_whole(fitted):
    def after(depth):
        stream = fitted
        for speed, samples in (100, 10), (35, depth):
            speeds = np.full(len(ROAD), speed, np.float32)
            step = Step(ROAD.astype(np.int32), speeds, speeds, samples)
            stream = stream.update({stream.origin + 1: step}, {}, origin=stream.origin + 1)
        return stream.forecast(NEXT, ROAD).speeds.mean()

    assert after(10) + 10 < after(5) < after(1) - 10


def test_neighbours_are_found_in_a_network_too_large_to_compare_all_pairs(monkeypatch):
    monkeypatch.setattr(neighbours, "_GROUP", 16)
    rng, count = np.random.default_rng(0), 200
    source = rng.normal(0, 20, (count // 2, 400))
    residuals = np.vstack([source[:, :-1], source[:, 1:]]).astype(np.int8)  # n + 100 leads n
    residuals[rng.random(residuals.shape) < 0.3] = neighbours.MISSING
    places = (np.arange(count) % 100)[:, None] + rng.random((count, 1)) / 10
    useless = rng.random((count, 3))
    with on_threads() as pool:
        found, strengths = neighbours.find_neighbours(residuals, 1, [useless, places], pool)
    assert np.mean(found[0, :100] == np.arange(100, 200)) > 0.9
    assert all(
        len(set(each[s > 0])) == (s > 0).sum() for each, s in zip(found.T, strengths.T, strict=True)
    )


def test_the_networks_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    layers = tuple(rng.normal(size=shape) for shape in ((5, 4), (4, 6), (6, 5)))
    network = Perceptron(np.zeros((3, 1)), np.ones((3, 1)), layers)
    inputs, terms, targets = (rng.normal(size=s) for s in ((3, 9), (2, 3, 9), (3, 9)))
    weights = rng.random((3, 9))

    def loss():
        return (weights * np.square(network.predict(inputs, terms) - targets)).sum() / 18

    gradients = network.gradients(inputs, terms, targets, weights)
    for layer, gradient in zip(layers, gradients, strict=True):
        for place in np.ndindex(layer.shape):
            before = loss()
            layer[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[place], rel=1e-3, abs=1e-3)
            layer[place] -= 1e-7


def test_it_carries_on_without_some_segments(fitted):
    kept = ROAD[ROAD != 25]
    smaller = keeping(fitted, kept)
    untouched = [n for n in range(25) if 25 not in fitted.neighbours(n)]
    assert_allclose(
        *(bounded_forecast(s, np.array(untouched)) for s in (smaller, fitted)), rtol=1e-4
    )
    assert next(iter(smaller.neighbours(25))) == 26
    assert np.isfinite(bounded_forecast(sent(smaller, FUTURE[kept, 0]), ROAD[:-1])).all()
