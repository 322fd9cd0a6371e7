import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from notmf.backend import ModelConfig, Stream, train
from notmf_service.forecasts import estimates as past
from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings
from notmf_service.store import codec


def at(hour, minute=0, day=1):
    return datetime(2024, 1, day, hour, minute, tzinfo=UTC)


@pytest.fixture
def estimates(store, name):
    def ask(start, end, admit_work=lambda _: None):
        options = {"segments": None, "unit": None, "admit": lambda _: None}
        state = store.state(name)
        return past.estimates(
            store, name, state, start=start, end=end, admit_work=admit_work, **options
        )

    return ask


@pytest.mark.parametrize("hour", [0, 8, 23], ids=["oldest", "between", "origin"])
def test_an_instant_gives_the_step_that_holds_it(post, history, estimates, hour):
    post(history.filter(pl.col("timestamp") < at(0, day=2)))
    assert estimates(at(hour, 40), at(hour, 40)).timestamps == [at(hour)]


def test_one_step_is_admitted_by_its_work_and_done_in_parts(store, name, post, estimates):
    lifecycle.put(store, name, NetworkSettings(step_minutes=5))
    post(pl.DataFrame({"segment_id": range(40_000), "timestamp": at(8), "speed": 30.0}))
    admitted = []
    tracemalloc.start()
    try:
        table = estimates(at(8), at(8), admitted.append)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (table.columns["speeds"] == 30).all()
    assert admitted == [cells := 40_000 * 289]
    assert peak < 4 * cells / 2  # half of one matrix of the readings around the step


def test_any_segments_in_parts_of_any_size_get_the_same_speeds(
    store, name, post, history, monkeypatch
):
    post(history)
    state, numbers = store.state(name), np.arange(12)
    origin = state.stream.origin
    steps = store.history(name, range(origin - 3 * 168, origin + 1))
    stream = train(steps, ModelConfig(), origin=origin, segments=len(numbers))
    state, wanted = replace(state, stream=stream), origin - np.array([50, 49, 49, 47, 46, 45])

    around = range(wanted[0] - 24, wanted[-1] + 25)
    readings = np.column_stack([steps[t].at(numbers) for t in around])
    estimated = stream.estimate(around, numbers, readings)
    expected = np.where(np.isnan(readings), estimated, readings)[:, wanted - around.start]
    monkeypatch.setattr(past, "_CELLS_READ_AT_ONCE", 5 * len(around))
    monkeypatch.setattr(past, "_CELLS_ESTIMATED_AT_ONCE", 2 * len(around))
    for some in numbers, numbers[::-3]:
        speeds, observed = past.filled(store, name, state, some, wanted, lambda _: None)
        np.testing.assert_array_equal(observed, ~np.isnan(readings[some][:, wanted - around.start]))
        np.testing.assert_allclose(speeds, expected[some], atol=0.001)


def test_only_gaps_are_estimated_and_each_step_is_decoded_once(
    post, history, estimates, monkeypatch
):
    post(history)
    decoded, shapes, decode, estimate = [], [], codec.decode_means, Stream.estimate

    def counted_decode(blob):
        decoded.append(blob)
        return decode(blob)

    def counted_estimate(*arguments):
        shapes.append((speeds := estimate(*arguments)).shape)
        return speeds

    monkeypatch.setattr(codec, "decode_means", counted_decode)
    monkeypatch.setattr(Stream, "estimate", counted_estimate)
    observed = estimates(at(8, day=10), at(8, day=10)).columns["observed"]
    assert shapes == [((~observed).sum(), 1)]
    assert len(decoded) == len(set(decoded)) == 24 + 1 + 24
