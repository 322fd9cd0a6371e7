import pytest

from notmf.streaming.remembering import rest_days
from tests.core.streaming.simulated import FITTED, SEGMENTS, history_of, traffic

THURSDAY, FRIDAY, SATURDAY, SUNDAY, WEDNESDAY = 0, 1, 2, 3, 6


@pytest.mark.parametrize("weekend", [(FRIDAY, SATURDAY), (SATURDAY, SUNDAY), (WEDNESDAY, THURSDAY)])
def test_the_weekend_is_found_from_the_readings(weekend):
    assert rest_days(history_of(traffic(FITTED, weekend=weekend)), SEGMENTS, 1) == weekend
