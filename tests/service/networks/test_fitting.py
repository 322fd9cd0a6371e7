import weakref
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service.errors import ConflictError, NotFoundError
from notmf_service.fits.fitting import fit, is_fitted, request_fit
from notmf_service.fits.schedule import fit_status, is_due
from notmf_service.networks import lifecycle
from notmf_service.observations.deletion import delete_range
from notmf_service.settings import NetworkSettings
from notmf_service.store import snapshot_cache
from notmf_service.store.snapshot import decode_arrays
from notmf_service.store.writer import Store

QUICK = NetworkSettings(rank=1, order=1, season=1, window=48)


def once(action):
    """A progress callback that acts in the middle of a fit."""
    pending = [action]
    return lambda _: pending and pending.pop()()


def test_a_fit_catches_up_with_what_arrived_meanwhile(store, name, post, history):
    lifecycle.put(store, name, NetworkSettings(model="adaptive"))
    day = pl.col("timestamp").dt.day()
    post(history.filter(day < 20, day != 5))
    newcomer = history.tail(1).with_columns(segment_id=pl.lit("new"), speed=pl.lit(15.0))
    fit(store, name, once(lambda: post(pl.concat([history, newcomer]))))

    state = store.state(name)
    assert (
        state.stream.predictor.factors.rolling.steps[-1]
        == state.stream.origin
        == state.step_index.steps[-1]
    )
    assert (
        state.stream.journal.running.rows[0][0].sum() + len(state.stream.open_step)
        == len(history) + 1
    )
    borrowed = 0.75 * 15 + 0.25 * state.stream.journal.running.typical_speed
    speed = state.stream.forecast(np.array([1]), np.array([12])).speeds[0, 0]
    assert speed == pytest.approx(borrowed, rel=0.25)


def test_a_failed_fit_leaves_the_old_model_serving_and_says_so(redis, store, name, post, history):
    post(history.head(-5))
    fit(store, name, lambda _: None)
    post(history)
    serving, requested = store.state(name).stream, request_fit(store, name)

    def run_out_of_memory(_):
        raise MemoryError("no room")

    fit(Store(redis, sums=False), name, run_out_of_memory)  # as a worker opens it
    store.forget(name)
    asked = np.arange(1, 7), np.arange(12)
    assert (
        store.state(name).stream.forecast(*asked).speeds == serving.forecast(*asked).speeds
    ).all()
    status = fit_status(store.metadata(name), None)
    assert (status.state, status.detail) == ("failed", "MemoryError: no room")
    with pytest.raises(ConflictError, match="no room"):
        is_fitted(store, name, requested)
    request_fit(store, name)
    assert is_due(store.metadata(name))


@pytest.mark.parametrize(("budget", "is_kept"), [(2**30, True), (1000, False)])
def test_a_model_too_large_to_hold_twice_is_let_go_before_the_next_is_fetched(
    redis, name, post, history, monkeypatch, budget, is_kept
):
    post(history)
    reader, held = Store(redis, cached_bytes=budget), []
    old = weakref.ref(reader.state(name).stream)
    fit(Store(redis, sums=False), name, lambda _: None)
    monkeypatch.setattr(
        snapshot_cache, "decode_arrays", lambda blobs: held.append(old()) or decode_arrays(blobs)
    )
    assert reader.state(name).stream.method == "paper"
    assert bool(held[0]) == is_kept


def test_a_fit_never_lands_on_a_namesake(store, name, post, history):
    def replace_network():
        store.delete(name)
        lifecycle.put(store, name, NetworkSettings())
        post(history.head(3))

    post(history)
    with pytest.raises(NotFoundError):
        fit(store, name, once(replace_network))
    assert store.state(name).stream.method == "profile"


def test_readings_taken_back_during_the_first_fit_bring_another(store, name, post, history):
    post(history)
    span = history["timestamp"][100], history["timestamp"][300]
    fit(store, name, once(lambda: delete_range(store, name, *span)))
    assert store.state(name).stream.method == "paper"
    assert is_due(store.metadata(name))


@pytest.fixture
def newest(store, name, post, history):
    """The last step, which came after the served model's fit. W is fixed until a fit is asked."""
    lifecycle.put(store, name, QUICK)
    last = history["timestamp"].max()
    post(history.filter(pl.col("timestamp") < last))
    fit(store, name, lambda _: None)
    post(history)
    return last, last


def test_a_fixed_model_is_refitted_only_for_readings_that_it_saw(store, name, newest):
    delete_range(store, name, newest[0] - timedelta(minutes=30), newest[1] + timedelta(days=1))
    assert not is_due(store.metadata(name))
    delete_range(store, name, newest[0] - timedelta(hours=5), newest[1])
    assert is_due(store.metadata(name))


@pytest.mark.parametrize("corrected", [False, True])
def test_readings_taken_back_during_a_refit_bring_another(
    store, name, post, history, newest, corrected
):
    def take_back():
        delete_range(store, name, *newest)
        if corrected:
            post(history.tail(1).with_columns(speed=pl.lit(20.0)))

    earlier = request_fit(store, name)
    fit(store, name, once(take_back))
    assert is_fitted(store, name, earlier)
    assert is_due(store.metadata(name))
    later = request_fit(store, name)
    assert not is_fitted(store, name, later)
    fit(store, name, lambda _: None)
    assert is_fitted(store, name, later)
    assert not is_due(store.metadata(name))


@pytest.mark.parametrize("during", [False, True])
def test_taking_back_what_a_failed_refit_saw_brings_another(store, name, newest, during):
    def fail():
        if during:
            delete_range(store, name, *newest)
        raise OverflowError

    request_fit(store, name)
    fit(store, name, once(fail))
    delete_range(store, name, *newest)
    assert is_due(store.metadata(name))


def test_a_refit_that_was_called_off_keeps_no_deleted_reading(store, name, newest):
    def call_off():
        lifecycle.put(store, name, NetworkSettings(refit_every=0))
        delete_range(store, name, *newest)

    lifecycle.put(store, name, NetworkSettings(refit_every=1))
    fit(store, name, once(call_off))
    assert is_due(store.metadata(name))


def test_a_fit_never_lands_on_a_network_emptied_and_filled_again(store, name, post, history):
    def start_again():
        delete_range(store, name, history["timestamp"][0], history["timestamp"][-1] + timedelta(1))
        post(history.with_columns(pl.col("speed") / 2))

    lifecycle.put(store, name, QUICK)
    post(history)
    fit(store, name, once(start_again))
    assert store.state(name).stream.method == "profile"
    assert is_due(store.metadata(name))


def test_backfilled_history_brings_a_refit_forward(store, name, post, history):
    lifecycle.put(store, name, NetworkSettings(refit_every=168))
    post(history.filter(pl.col("timestamp").dt.day() > 7))
    fit(store, name, lambda _: None)
    assert not is_due(store.metadata(name))
    post(history)
    assert is_due(store.metadata(name))
