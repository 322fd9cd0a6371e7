"""Array types, and lookups in arrays that end before the newest segments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


class Picker:
    """`table[..., segments]` for many tables, with zeros for segments that joined after one."""

    def __init__(self, segments: Ints) -> None:
        self._segments = segments.astype(np.intp, copy=False)
        self._extent = int(segments.max(initial=-1)) + 1
        run = len(segments) > 1 and segments[-1] - segments[0] == len(segments) - 1
        is_run = run and bool((np.diff(segments) == 1).all())
        self._run = slice(int(segments[0]), self._extent) if is_run else None

    def __call__(self, table: NDArray[Any]) -> NDArray[Any]:
        if self._extent > table.shape[-1]:
            known = self._segments < table.shape[-1]
            values = np.zeros(table.shape[:-1] + known.shape, table.dtype)
            values[..., known] = table.take(self._segments[known], axis=-1)
            return values
        if self._run:
            return table[..., self._run].copy()
        return table.take(self._segments, axis=-1, mode="clip")  # which skips the bounds check


def gather(table: NDArray[Any], segments: Ints) -> NDArray[Any]:
    return Picker(segments)(table)


def widened(table: NDArray[Any], segments: int) -> NDArray[Any]:
    """A copy of `table` whose last axis holds at least `segments`, padded with zeros."""
    if segments <= table.shape[-1]:
        return table.copy()
    wide = np.zeros((*table.shape[:-1], segments), table.dtype)
    wide[..., : table.shape[-1]] = table
    return wide
