import numpy as np
import polars as pl
import pytest

from notmf_service.errors import ConflictError, NotFoundError
from notmf_service.networks import catalog
from notmf_service.networks.fitting import fit, is_fitted, request_fit
from notmf_service.networks.retraction import retract
from notmf_service.networks.schedule import fit_status, is_due
from notmf_service.settings import NetworkSettings


def once(action):
    """A progress callback that acts in the middle of a fit."""
    pending = [action]
    return lambda _: pending and pending.pop()()


def test_a_fit_catches_up_with_what_arrived_meanwhile(store, name, post, history):
    catalog.put(store, name, NetworkSettings(model="adaptive"))
    day = pl.col("timestamp").dt.day()
    post(history.filter(day < 20, day != 5))
    newcomer = history.tail(1).with_columns(segment_id=pl.lit("new"), speed=pl.lit(15.0))
    fit(store, name, once(lambda: post(pl.concat([history, newcomer]))))

    state = store.state(name)
    assert (
        state.stream.predictor.factors.rolling.steps[-1]
        == state.stream.origin
        == state.ledger.steps[-1]
    )
    assert state.stream.memory.rows[0][0].sum() + len(state.stream.newest) == len(history) + 1
    assert state.stream.forecast(np.array([1]), np.array([12])).speeds[0, 0] == pytest.approx(
        15, rel=0.25
    )


def test_a_failed_fit_leaves_the_old_model_serving_and_says_so(store, name, post, history):
    post(history.head(-5))
    fit(store, name, lambda _: None)
    post(history)
    serving, ticket = store.state(name).stream, request_fit(store, name)

    def run_out_of_memory(_):
        raise MemoryError("no room")

    fit(store, name, run_out_of_memory)
    assert store.state(name).stream is serving
    status = fit_status(store.facts(name), None)
    assert (status.state, status.detail) == ("failed", "MemoryError: no room")
    with pytest.raises(ConflictError, match="no room"):
        is_fitted(store, name, ticket)
    request_fit(store, name)
    assert is_due(store.facts(name))


def test_a_fit_never_lands_on_a_namesake(store, name, post, history):
    def replace_network():
        store.delete(name)
        catalog.put(store, name, NetworkSettings())
        post(history.head(3))

    post(history)
    with pytest.raises(NotFoundError):
        fit(store, name, once(replace_network))
    assert store.state(name).stream.method == "profile"


def test_readings_taken_back_during_the_first_fit_bring_another(store, name, post, history):
    post(history)
    span = history["timestamp"][100], history["timestamp"][300]
    fit(store, name, once(lambda: retract(store, name, *span)))
    assert store.state(name).stream.method == "paper"
    assert is_due(store.facts(name))


def test_backfilled_history_brings_a_refit_forward(store, name, post, history):
    catalog.put(store, name, NetworkSettings(refit_every=168))
    post(history.filter(pl.col("timestamp").dt.day() > 7))
    fit(store, name, lambda _: None)
    assert not is_due(store.facts(name))
    post(history)
    assert is_due(store.facts(name))
