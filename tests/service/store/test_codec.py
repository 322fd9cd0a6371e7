import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from notmf_service.steps.averaging import Means, Samples
from notmf_service.store import codec


@pytest.mark.parametrize(
    "array", [np.zeros((2, 0), "f4"), np.eye(3)[:2].T, np.arange(3, dtype=">i8"), np.ones(2, bool)]
)
def test_arrays_come_back_as_they_went(array):
    np.testing.assert_array_equal(codec.decode_array(codec.encode_array(array)), array)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(arrays(np.float32, st.tuples(st.integers(1, 4), st.integers(0, 20)), fill=st.just(0)))
def test_packed_sums_lose_nothing(table):
    np.testing.assert_array_equal(codec.decode_array(codec.encode_sums(table)), table)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.dictionaries(st.integers(0, 200), st.integers(0, 65_535), min_size=1), st.booleans())
def test_a_few_speeds_are_those_of_the_whole_step(readings, has_ends):
    segments, hundredths = np.array(sorted(readings.items())).T
    hundredths = hundredths.astype(np.uint16)
    means = Means(segments, hundredths, ends=hundredths[::-1] if has_ends else None, samples=300)
    history, wanted = codec.EncodedHistory({7: codec.encode_means(means)}), np.arange(400)[::-1]
    np.testing.assert_array_equal(history.speeds(7, wanted), means.as_step().at(wanted))
    assert np.isnan(history.speeds(8, wanted)).all()


def test_samples_come_back_as_they_went():
    segments, moments = np.int32([[3, 3, 1_999_999], [-3_600_000, 0, 3_599_999]])
    samples = Samples(segments, moments, np.uint16([0, 65_535, 4250]))
    assert codec.decode_samples(codec.encode_samples(samples)) == samples
