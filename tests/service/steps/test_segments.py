import numpy as np
import polars as pl

from notmf_service.state.segment_index import SegmentIndex


def test_ids_are_numbered_by_first_appearance_through_growth_large_and_small():
    random, index, expected = np.random.default_rng(0), SegmentIndex(), {}
    for among, count in (5000, 8000), (5000, 10), (5010, 40), (10, 0), (9000, 3000), (9000, 9000):
        ids = [str(i) for i in random.integers(among, size=count)]
        index, numbers = index.including(pl.Series(ids, dtype=pl.String))
        assert numbers.tolist() == [expected.setdefault(i, len(expected)) for i in ids]
    assert index.ids == list(expected)


def test_an_abandoned_extension_leaves_no_trace():
    index, _ = SegmentIndex().including([str(i) for i in range(1000)])
    index.including(["abandoned"])
    grown, _ = index.including(["kept"])
    assert grown.including(["abandoned", "kept", "7"])[1].tolist() == [1001, 1000, 7]
    assert index.including(["7"])[0] is index
