"""The city's week. Hours count on the wall clock from 1970-01-01 00:00."""

from math import exp
from typing import NamedTuple

WEEK = 168
_EPOCH_WEEKDAY = 3  # a Thursday
_FRIDAY = 4


class Demand(NamedTuple):
    """Traffic by purpose, where 1 is the height of a rush hour."""

    to_work: float
    to_home: float
    errands: float


def demand(hour: int) -> Demand:
    day, clock = divmod(hour, 24)
    weekday = (day + _EPOCH_WEEKDAY) % 7

    def peak(at: float, width: float) -> float:
        apart = (clock - at + 12) % 24 - 12
        return exp(-((apart / width) ** 2) / 2)

    if weekday > _FRIDAY:
        outings = 0.42 if weekday == _FRIDAY + 1 else 0.28
        return Demand(0.0, 0.0, outings * (peak(14, 3.4) + 0.4 * peak(21, 2.2)))
    home_time = 16.2 if weekday == _FRIDAY else 17.2
    return Demand(peak(8, 1.1), peak(home_time, 1.5), 0.32 * peak(13.5, 4.2))
