import numpy as np
from numpy.testing import assert_allclose

from notmf.streaming.models.blending import Blend

LEADS = np.array([1, 6, 24])


def learned(mix, lead=1):
    rng = np.random.default_rng(0)
    differences = rng.normal(size=(3, 5000))
    error = np.dot(mix, differences) + rng.normal(0, 0.5, 5000)
    return Blend.blank(LEADS).partial_fit(lead, differences, error)


def test_weights_follow_the_errors_of_their_own_lead():
    first, sixth = learned([0.1, 0.2, 0.6]).weights(LEADS[:2]).T
    assert_allclose(first, [0.1, 0.2, 0.6], atol=0.02)
    assert_allclose(sixth, Blend.blank(LEADS).weights(LEADS[1:2])[:, 0])


def test_no_weight_is_negative_and_they_never_add_to_more_than_one():
    assert_allclose(learned([-0.5, 0.9, 0.9]).weights(LEADS[:1])[:, 0], [0, 0.5, 0.5], atol=0.02)


def test_the_last_reading_has_no_weight_a_day_ahead():
    assert learned([1, 0, 0], lead=24).weights(np.array([24, 30]))[0].max() < 1e-3


def test_only_a_candidate_that_helps_has_a_gain():
    blend = learned([0, 0, 0.6])
    assert blend.gain("short_range")[0] > 0.3
    assert blend.gain("level")[0] < 0
