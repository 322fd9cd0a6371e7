import tracemalloc
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from notmf_service.forecasts import ahead as forecasts
from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings


def at(hour, minute=0, day=1):
    return datetime(2024, 1, day, hour, minute, tzinfo=UTC)


@pytest.fixture
def estimates(store, name):
    def ask(start, end, admit_work=lambda _: None):
        options = {"segments": None, "unit": None, "admit": lambda _: None}
        state = store.state(name)
        return forecasts.estimates(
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


def test_the_size_of_the_parts_changes_nothing(post, history, estimates, monkeypatch):
    post(history)
    whole = estimates(at(0, day=10), at(0, day=11)).columns
    monkeypatch.setattr(forecasts, "_CELLS_READ_AT_ONCE", 5 * 72)
    monkeypatch.setattr(forecasts, "_CELLS_ESTIMATED_AT_ONCE", 2 * 72)
    parts = estimates(at(0, day=10), at(0, day=11)).columns
    np.testing.assert_array_equal(parts["observed"], whole["observed"])
    np.testing.assert_allclose(parts["speeds"], whole["speeds"], atol=0.011)
