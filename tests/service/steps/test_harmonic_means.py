from datetime import UTC, datetime
from statistics import harmonic_mean

import numpy as np
import polars as pl
import pytest

from notmf_service.steps.averaging import NO_MEANS, Samples, merge
from notmf_service.steps.screening import resolve_repeats

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("size", [2, 9, 200, 3000])
def test_means_and_ends_are_harmonic_in_any_order_and_batches(size):
    rng = np.random.default_rng(size)
    segments = rng.integers(1 + size // 6, size=size, dtype=np.int32)
    moments = rng.choice(3_600_000, size, replace=False).astype(np.int32)
    speeds = (rng.integers(1, 65_000, size) * (rng.random(size) > 0.05)).astype(np.uint16)
    samples = Samples(segments, moments, speeds, rng.integers(1, 9, size).astype(np.float32))
    whole = merge(NO_MEANS, None, samples, averaging="harmonic")

    for segment, mean, end in zip(
        whole[0].segments, whole[0].hundredths, whole[0].ends, strict=True
    ):
        _, at, own, counts = samples.at(np.flatnonzero(segments == segment)).columns
        for found, weights in (mean, counts), (end, counts * 2 ** (at / 300_000)):
            assert found == pytest.approx(harmonic_mean(own.tolist(), weights.tolist()), abs=0.501)

    merged = NO_MEANS, None
    for rows in 2 * np.array_split(rng.permutation(size), min(size, 5)):
        merged = merge(*merged, samples.at(rows), averaging="harmonic")
    assert merged == whole


@pytest.mark.parametrize("repeats", [None, "mean"])
@pytest.mark.parametrize(
    ("speeds", "counts", "mean"),
    [
        ([90.0, 10.0], None, 18),
        ([90.0, 10.0], [3, None], 30),
        ([300.0] * 7, None, 300),
        ([0.0, 50.0], [1, 9], 0),
        ([0.0, -0.0, 50.0], None, 0),
    ],
)
def test_lanes_and_repeats_are_harmonic(repeats, speeds, counts, mean):
    columns = {"segment_id": "a", "timestamp": datetime(2024, 5, 6, tzinfo=UTC), "speed": speeds}
    columns |= {"count": counts} if counts else {}
    columns |= {} if repeats else {"lane": range(len(speeds))}
    resolved = resolve_repeats(pl.DataFrame(columns), repeats, averaging="harmonic")
    assert resolved.readings["speed"].to_list() == [mean]
