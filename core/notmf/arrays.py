"""Array types, lookups in arrays that end before the newest segments, and interpolation."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


class Picker:
    """`table[..., segments]` for many tables, with zeros for segments that joined after one.

    A run of segments gets a view of the table, so what is picked must not be written to.
    """

    def __init__(self, segments: Ints) -> None:
        self.segments = segments.astype(np.intp, copy=False)
        self._extent = int(segments.max(initial=-1)) + 1
        run = len(segments) > 1 and segments[-1] - segments[0] == len(segments) - 1
        is_run = run and bool((segments[1:] > segments[:-1]).all())
        self._run = slice(int(segments[0]), self._extent) if is_run else None

    def __len__(self) -> int:
        return len(self.segments)

    @property
    def index(self) -> Ints | slice:
        return self._run or self.segments

    def __call__(self, table: NDArray[Any]) -> NDArray[Any]:
        if self._run:
            return widened(table[..., self._run], len(self))
        if not table.shape[-1]:
            return widened(table, len(self))
        values = table.take(self.segments, axis=-1, mode="clip")
        if self._extent > table.shape[-1]:
            values[..., np.flatnonzero(self.segments >= table.shape[-1])] = 0
        return values

    def matches(self, listed: Ints) -> tuple[Ints, Ints | slice]:
        """The places of the picked segments that are in a sorted list, and their places there."""
        if self._run:
            ends = np.array([self._run.start, self._run.stop], listed.dtype)
            within = slice(*listed.searchsorted(ends))
            return listed[within] - np.intp(self._run.start), within
        if not len(listed):
            return listed, listed
        nearest = listed[:-1].searchsorted(self.segments.astype(listed.dtype))
        found = np.flatnonzero(listed[nearest] == self.segments)
        return found, nearest[found]


def widened(table: NDArray[Any], segments: int) -> NDArray[Any]:
    """`table`, padded with zeros until its last axis holds `segments`."""
    if segments <= table.shape[-1]:
        return table
    wide = np.zeros((*table.shape[:-1], segments), table.dtype)
    wide[..., : table.shape[-1]] = table
    return wide


def bitmap(members: Ints, size: int) -> NDArray[np.uint8]:
    is_member = np.zeros(size, np.bool_)
    is_member[members] = True
    return np.packbits(is_member)


def at_least_two(rows: NDArray[Any]) -> NDArray[Any]:
    """Repeat a lone row. BLAS rounds differently for one, which would show in some forecasts."""
    return rows.repeat(2, axis=0) if len(rows) == 1 else rows


def zero_for_nan(values: Floats) -> Floats:
    """Several times quicker than `np.nan_to_num`, for it has no branch to mispredict."""
    zeros = np.zeros(values.shape[-1:], values.dtype)
    filled: Floats = np.fmax(values, zeros) + np.fmin(values, zeros)
    return filled


def interpolation(known: Ints, wanted: Ints) -> Floats:
    """The matrix that takes values at `known` leads to `wanted` ones, linearly in log lead."""
    return _interpolation(tuple(known.tolist()), tuple(wanted.tolist()))


@lru_cache
def _interpolation(known: tuple[int, ...], wanted: tuple[int, ...]) -> Floats:
    at, given = np.log(wanted), np.log(known)
    return np.array([np.interp(at, given, unit) for unit in np.eye(len(known))]).T
