"""The leads at which forecasts are scored and learned from. Others borrow from their neighbours."""

from functools import lru_cache

import numpy as np

from notmf.arrays import Floats, Ints


def scored_leads(steps_per_hour: int) -> Ints:
    """The first six steps, then a few hours up to a day."""
    return np.union1d(np.arange(1, 7), steps_per_hour * np.array([1, 3, 6, 12, 24]))


def interpolation(known: Ints, wanted: Ints) -> Floats:
    """The matrix that takes values at `known` leads to `wanted` ones, linearly in log lead."""
    return _interpolation(tuple(known.tolist()), tuple(wanted.tolist()))


@lru_cache
def _interpolation(known: tuple[int, ...], wanted: tuple[int, ...]) -> Floats:
    at, given = np.log(wanted), np.log(known)
    return np.array([np.interp(at, given, unit) for unit in np.eye(len(known))]).T
