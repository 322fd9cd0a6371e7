import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from notmf.config import ModelConfig
from notmf.streaming.features.residual import FEATURES, INTERACTIONS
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
)

pytestmark = pytest.mark.parametrize("config", ["adaptive"], indirect=True)

OF_THE_LAST_HOURS = "latest_residual", "clipped_residual", "persistent_residual", "hours_residual"


def inputs(stream):
    (found,) = stream.plan(np.arange(1, 7)).inputs(stream.stats(ALL))
    return found


def by_name(stream):
    return dict(zip(FEATURES, inputs(stream).features.swapaxes(0, 1), strict=True))


def fitted(speeds):
    return train(
        history_of(speeds[:, :FITTED]), ModelConfig(), origin=FITTED - 1, segments=SEGMENTS
    )


def test_features_scale_with_the_unit_and_interactions_do_not(stream, speeds):
    kmh, doubled = inputs(stream), inputs(fitted(2 * speeds))
    assert_allclose(doubled.features, 2 * kmh.features, atol=0.01)
    assert_allclose(doubled.interactions, kmh.interactions, atol=0.001)
    assert len(kmh.interactions) == len(INTERACTIONS)


def test_a_slow_reading_lowers_its_own_segments_residuals_alone(stream, speeds):
    usual = stream.stats(ALL).baseline([FITTED])[0]
    normal, jammed = (by_name(sent(stream, usual * np.where(ALL == 5, f, 1))) for f in (1, 0.5))
    for name in (*OF_THE_LAST_HOURS, "day_residual"):
        assert (jammed[name][:, 5] < normal[name][:, 5]).all(), name
        assert_array_equal(*(np.delete(each[name], 5, axis=1) for each in (jammed, normal)))


def test_recent_residuals_decay_in_silence(stream):
    jammed = sent(stream, np.full(SEGMENTS, 10.0))
    before, after = by_name(jammed), by_name(lived(jammed, np.full((SEGMENTS, 2 * DAY), np.nan)))
    for name in OF_THE_LAST_HOURS:
        assert np.abs(after[name]).max() < 0.01 * np.abs(before[name]).max(), name


def test_a_new_feature_waits_for_the_next_fit(stream, speeds, monkeypatch):
    served = bounded_forecast(stream)
    monkeypatch.setitem(FEATURES, "free_flow", lambda s, t: s.free_flow() - t.baseline)
    assert_array_equal(bounded_forecast(stream), served)
    model = fitted(speeds).predictor.residual_model
    assert model.features[-1] == "free_flow"
    assert model.weights(np.array([1]))[0, 0, -1] != 0


def test_only_a_mean_of_few_readings_leans_on_the_networks(stream, speeds):
    speeds = speeds.copy()
    speeds[0, 1:], speeds[0, 0] = np.nan, 30  # Segment 1 is its twin, and is seen often.
    rare, often = by_name(fitted(speeds))["network_speed"][0, :2]
    assert rare > 10 > 1 > often > 0
