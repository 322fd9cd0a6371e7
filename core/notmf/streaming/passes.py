"""Working through a large network a few segments at a time, so that temporaries stay in cache."""

from collections.abc import Callable

import numpy as np

from notmf.arrays import Floats, Ints

_SEGMENTS_PER_PASS = 25_000
_CELLS_PER_PASS = 400_000


def in_passes(
    work: Callable[[Ints], list[Floats]], segments: Ints, shape: tuple[int, int]
) -> Floats:
    """Join what `work` gives for each few segments: `shape[0]` matrices of `shape[1]` rows."""
    joined = np.empty((*shape, len(segments)), np.float32)
    width = min(_SEGMENTS_PER_PASS, max(_CELLS_PER_PASS // shape[1], 1000))
    for first in range(0, len(segments), width):
        some = segments[first : first + width]
        # For one segment BLAS takes another path, whose rounding would show now and then.
        parts = work(some.repeat(2) if len(some) == 1 else some)
        for whole, part in zip(joined, parts, strict=True):
            whole[:, first : first + width] = part[:, : len(some)]
    return joined
