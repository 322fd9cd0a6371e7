import pytest
from numpy.testing import assert_allclose

from notmf.streaming.models import gaps
from tests.core.streaming.simulated import ALL, FITTED


@pytest.mark.parametrize("wanted", [slice(1), slice(100, 101), slice(200, 300), slice(-1, None)])
@pytest.mark.parametrize("segments", [ALL, ALL[[7]], ALL[[9, 2]]], ids=["all", "one", "two"])
def test_some_steps_and_segments_get_their_part_of_the_whole(
    stream, speeds, segments, wanted, monkeypatch
):
    steps, readings = range(FITTED), speeds[:, :FITTED]
    whole = stream.estimate(steps, ALL, readings)
    monkeypatch.setattr(gaps, "_STEPS_AT_ONCE", 7)
    part = stream.estimate(steps, segments, readings[segments], wanted)
    assert_allclose(part, whole[segments, wanted], atol=0.001)
