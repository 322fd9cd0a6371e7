import threading

import numpy as np
import pytest

from notmf.readings import Step
from notmf.streaming.training.fit import unfitted
from notmf_service.api.admission import Capacity
from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.forecasts.cache import ForecastKey, cached_forecast, prefetch_next
from tests.service.outside_redis import eventually

SEGMENTS = 7000
KEY = ForecastKey(leads=(1, 2), level=None, factor=1.0, size=SEGMENTS)
PREFETCH = Capacity(DEFAULT_LIMITS).prefetch


def stream_at(speed):
    step = Step(np.arange(SEGMENTS, dtype=np.int32), np.full(SEGMENTS, speed, np.float32))
    return unfitted({0: step}, origin=0, steps_per_hour=1)


@pytest.fixture
def worked_out(monkeypatch):
    """How many segments each forecast that was worked out had."""
    counts, compute = [], ForecastKey.compute

    def counting(key, stream, segments):
        speeds = compute(key, stream, segments)
        counts.append(speeds.shape[1])
        return speeds

    monkeypatch.setattr(ForecastKey, "compute", counting)
    return counts


def test_many_small_reads_bring_the_whole_network_once(worked_out):
    stream = stream_at(30)
    for _ in range(4):
        cached_forecast(stream, KEY, np.array([5]), PREFETCH)
    assert eventually(lambda: SEGMENTS in worked_out)
    assert (cached_forecast(stream, KEY, None, PREFETCH) == 30).all()
    assert cached_forecast(stream, KEY, np.array([5]), PREFETCH).shape == (1, 1, 2)
    assert sorted(worked_out) == [1, 1, 1, 1, SEGMENTS]


def test_a_forecast_is_begun_unasked_only_if_the_one_before_was_read(worked_out):
    read, unread, last = map(stream_at, (30, 40, 50))
    cached_forecast(read, KEY, None, PREFETCH)
    prefetch_next(read, unread, size=SEGMENTS)
    assert eventually(lambda: len(worked_out) == 2)
    prefetch_next(unread, last, size=SEGMENTS)
    assert (cached_forecast(last, KEY, np.array([5]), PREFETCH) == 50).all()
    assert (cached_forecast(unread, KEY, None, PREFETCH) == 40).all()
    assert worked_out == [SEGMENTS, SEGMENTS, 1]


def test_a_prefetch_is_held_to_the_limit_on_replies(worked_out):
    prefetch = Capacity(Limits(max_reply_cells=1000)).prefetch
    old, new = stream_at(30), stream_at(40)
    before = set(threading.enumerate())
    for _ in range(6):
        cached_forecast(old, KEY, np.array([5]), prefetch)
    prefetch_next(old, new, size=SEGMENTS)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert worked_out == [1] * 6


def test_a_large_prefetch_takes_a_slot_but_never_the_last():
    capacity, done = Capacity(Limits(max_heavy_requests=2)), threading.Event()
    assert capacity.prefetch(2_000_000, done.wait)
    assert not capacity.prefetch(2_000_000, done.wait)
    assert [capacity.take(), capacity.take()] == [True, False]
    done.set()
    assert eventually(capacity.take)
