import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from notmf_service.alerts.rules import is_congested
from notmf_service.travel.driving import Route, change_scores, effective_speeds


def test_a_vehicle_changes_speed_in_mid_segment():
    route = Route(np.array([1000.0, 600]), np.array([0.0, 60, 300]))
    times = route.passing_times(np.array([[10.0, 20], [1, 5]]), np.array([0.0, 290]))
    assert times.T.tolist() == [[0, 80, 200], [290, np.inf, np.inf]]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(arrays(float, (5, 8), elements=st.floats(0, 40)))
def test_a_later_departure_never_arrives_earlier(speeds):
    route = Route(np.full(5, 700.0), np.append(300.0 * np.arange(8), 1e6))
    assert (np.diff(route.passing_times(speeds, np.arange(0, 2000, 7.0))[-1]) >= -1e-6).all()


@pytest.mark.parametrize(("kind", "share"), [("together", 1), ("apart", 0.25), ("unseen", 1)])
def test_delays_add_up_as_far_as_segments_move_together(kind, share):
    noise = np.random.default_rng(0).normal(size=(16, 500))
    readings = {"together": noise[[0] * 16], "apart": noise, "unseen": np.nan * noise}[kind]
    route = Route(np.full(16, 100.0), np.array([0, 1e4]))
    speeds = np.ones((3, 16, 1)) * np.array([10, 5, 20])[:, None, None]
    passing = route.passing_times(speeds[0], np.zeros(1))
    lower, upper = route.bounds(passing, speeds, change_scores(readings))
    assert [160 - lower[0], upper[0] - 160] == pytest.approx([80 * share, 160 * share], rel=0.1)


def test_only_an_uncertain_speed_counts_as_a_lower_one():
    certain, uncertain = effective_speeds(np.array([[20.0, 20], [20, 5], [20, 35]]))
    assert 18 < uncertain < certain == 20


def test_a_ratio_that_wavers_around_the_threshold_opens_one_alert():
    states = [False]
    for ratio in 1.45, 1.5, 1.45, 1.55, 1.35, 1.2:
        states.append(is_congested(ratio, 1.5, was_congested=states[-1]))
    assert states[1:] == [False, True, True, True, True, False]
