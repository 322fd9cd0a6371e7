import numpy as np
import polars as pl
import pytest

from notmf_service.errors import ConflictError
from notmf_service.networks.fitting import fit
from notmf_service.store import codec
from notmf_service.store.connection import key
from notmf_service.store.writer import Store


def test_a_batch_rewrites_neither_w_nor_the_ids(redis, store, name, post, history):
    post(history.head(-20))
    fit(store, name, lambda _: None)
    reader = Store(redis)
    before = reader.state(name)
    post(history)
    after = reader.state(name)
    assert after.stream.predictor.factors.rolling.w is before.stream.predictor.factors.rolling.w
    assert after.segments is before.segments
    assert after.stream.origin > before.stream.origin


def test_ids_survive_growing_across_arrays(redis, name, post, history):
    for count in 8190, 8192, 8195:
        ids = pl.DataFrame({"segment_id": [f"é{n}" for n in range(count)]})
        post(ids.join(history.head(1).drop("segment_id"), how="cross", maintain_order="left"))
        assert Store(redis).state(name).segments.ids == ids["segment_id"].to_list()


def test_a_newer_format_is_refused_untouched(redis, store, name, post, history):
    redis.hset(key(name, "data"), "format", codec.FORMAT + 1)
    stored = redis.hgetall(key(name, "data"))
    for attempt in (lambda: post(history)), (lambda: store.delete(name)):
        with pytest.raises(ConflictError, match="upgrade"):
            attempt()
    assert redis.hgetall(key(name, "data")) == stored


@pytest.mark.parametrize(
    "array",
    [
        np.zeros((2, 0), "f4"),
        *np.float32(
            [
                [[3, 0, 1], [9.5, 0, 0]],
                [[300, 0, 1], [1, 0, 2]],
                [[1, 0, 1], [1, 1e-7, 2]],
                [[0.5, 0, -1], [1, 0, 2]],
            ]
        ),
        np.eye(3)[:2].T,
        np.arange(3, dtype=">i8"),
        np.ones(2, bool),
    ],
)
def test_arrays_come_back_as_they_went(array):
    np.testing.assert_array_equal(codec.decode_array(codec.encode_array(array)), array)
