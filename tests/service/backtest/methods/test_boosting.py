import copy
import sys

import numpy as np
import pytest

from notmf.backend import ModelConfig
from notmf_service.backtest.methods.boosting import LightGBM, boosted
from notmf_service.backtest.protocol import roll
from notmf_service.errors import InvalidInputError
from tests.core.streaming.simulated import freeway


@pytest.fixture(scope="module")
def simulated():
    """A daily wave plus jams that fade, and a model fitted to it. Segment 0 is never read."""
    rng = np.random.default_rng(0)
    jams = rng.normal(scale=2, size=(15, 504))
    for t in range(1, 504):
        jams[:, t] += 0.8 * jams[:, t - 1]
    wave = 50 + 10 * np.sin(2 * np.pi * np.arange(600) / 24)
    speeds = wave[:504] + jams
    speeds[0] = np.nan
    method = LightGBM(ModelConfig())
    method.fit(speeds)
    return method, wave[504:]


def test_a_new_jam_slows_the_next_step_more_than_later_ones(simulated):
    method, wave = simulated
    jammed, clear = copy.deepcopy(method), copy.deepcopy(method)
    jammed.update(np.full((15, 1), wave[0] - 5))
    clear.update(np.full((15, 1), wave[0] + 5))
    slowing = (clear.forecast(12) - jammed.forecast(12))[1:].mean(axis=0)
    assert slowing[0] > 4
    assert slowing[-1] < slowing[0] / 2


def test_follows_the_daily_wave_past_the_longest_lead_it_was_taught(simulated):
    method, wave = simulated
    assert (method.forecast(96)[1:] - wave).std() < 0.4 * wave.std()


def test_empty_segments_and_steps_give_finite_forecasts(simulated):
    method = copy.deepcopy(simulated[0])
    method.update(np.full((15, 30), np.nan))
    assert np.isfinite(method.forecast(3)).all()


def test_a_history_with_no_readings_is_refused():
    with pytest.raises(InvalidInputError, match="too few readings"):
        LightGBM(ModelConfig()).fit(np.full((3, 10), np.nan))


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    with pytest.raises(InvalidInputError, match=r"pip install 'notmf\[lightgbm\]'"):
        boosted(ModelConfig())


def test_at_short_steps_it_sees_a_queue_coming():
    speeds, start = freeway(4 * 144, segments=12), 3 * 144
    (rolling,) = roll(boosted(ModelConfig(steps_per_hour=6)), speeds, start, [1])
    errors = rolling.forecasts - speeds[:, start:]
    assert errors[:-1].std() < 0.5 * np.diff(speeds[:-1, start - 1 :]).std()
