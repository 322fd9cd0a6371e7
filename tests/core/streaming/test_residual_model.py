import numpy as np
import pytest
from numpy.testing import assert_allclose

from notmf.streaming.features.residual import FEATURES, INTERACTIONS
from notmf.streaming.models.residual import Inputs, ResidualModel

LEADS, SEGMENTS = np.array([1, 4, 24]), 500
TRUE = np.zeros((1, len(INTERACTIONS), len(FEATURES)), np.float32)
TRUE[0, 0, 0], TRUE[0, 2, 3] = 0.7, -0.4


def random_inputs(rng):
    interactions = rng.uniform(-1, 1, (len(INTERACTIONS), SEGMENTS)).astype(np.float32)
    interactions[0] = 1
    features = rng.normal(0, 3, (1, len(FEATURES), SEGMENTS)).astype(np.float32)
    return Inputs(np.full((1, SEGMENTS), 60.0), rng.uniform(1, 4, SEGMENTS), interactions, features)


@pytest.fixture(scope="module")
def model():
    rng, model = np.random.default_rng(0), ResidualModel.unfitted(LEADS)
    for lead in (1, 24) * 40:
        inputs = random_inputs(rng)
        truth = inputs.predict(TRUE)[0] + rng.normal(0, 0.5, SEGMENTS)
        model = model.partial_fit(lead, inputs.training_rows(0), truth)
    return model


def test_it_recovers_the_weights_that_made_the_speeds(model):
    assert_allclose(model.weights(np.array([1])), TRUE, atol=0.02)


def test_each_lead_learns_alone_and_those_between_are_interpolated(model):
    one, two, four = model.weights(np.array([1, 2, 4]))
    assert not four.any()
    assert_allclose(two, one / 2, atol=1e-6)


def test_weights_halve_every_three_days_beyond_the_longest_lead(model):
    day, later = model.weights(np.array([24, 24 + 72]))
    assert_allclose(later, day / 2, atol=1e-6)


def test_predictions_stay_within_bounds_whatever_the_weights():
    speeds = random_inputs(np.random.default_rng(0)).predict(1e4 * TRUE)
    assert (speeds.min(), speeds.max()) == (3, 120)


def test_a_stuck_sensor_has_no_more_say_than_another():
    rng, model = np.random.default_rng(0), ResidualModel.unfitted(LEADS)
    for _ in range(40):
        inputs = random_inputs(rng)
        truth = inputs.predict(TRUE)[0] + rng.normal(0, 0.5, SEGMENTS)
        inputs.scale[0], truth[0] = 0.002, 60
        model = model.partial_fit(1, inputs.training_rows(0), truth)
    assert_allclose(model.weights(np.array([1])), TRUE, atol=0.03)
