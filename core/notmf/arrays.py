"""Array types, and lookups in arrays that end before the newest segments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def gather(table: NDArray[Any], segments: Ints) -> NDArray[Any]:
    """`table[..., segments]`, with zeros for segments that joined after it was made."""
    if segments.max(initial=-1) < table.shape[-1]:
        return table.take(segments, axis=-1)
    known = segments < table.shape[-1]
    values = np.zeros(table.shape[:-1] + segments.shape, table.dtype)
    values[..., known] = table.take(segments[known], axis=-1)
    return values


def widened(table: NDArray[Any], segments: int) -> NDArray[Any]:
    """A copy of `table` whose last axis holds at least `segments`, padded with zeros."""
    wide = np.zeros((*table.shape[:-1], max(segments, table.shape[-1])), table.dtype)
    wide[..., : table.shape[-1]] = table
    return wide
