import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from notmf.arrays import Picker

numbers = st.integers(0, 12)
runs = st.builds(lambda first, count: list(range(first, first + count)), numbers, numbers)
selections = (runs | st.lists(numbers)).map(lambda chosen: np.array(chosen, np.int32))
quick = settings(derandomize=True, deadline=None, database=None)


@quick
@given(selections, numbers)
def test_a_segment_beyond_the_table_is_picked_as_zero(segments, width):
    table = np.arange(1, 2 * width + 1).reshape(2, width)
    expected = np.pad(table, ((0, 0), (0, 30)))[:, segments]
    np.testing.assert_array_equal(Picker(segments)(table), expected)


@quick
@given(selections, st.sets(numbers))
def test_matches_pair_each_picked_segment_with_its_place_in_a_list(segments, members):
    listed = np.array(sorted(members), np.int32)
    here, there = Picker(segments).matches(listed)
    assert here.tolist() == [place for place, n in enumerate(segments) if n in members]
    assert segments[here].tolist() == listed[there].tolist()
