import polars as pl

from notmf_service.fits.fitting import fit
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
