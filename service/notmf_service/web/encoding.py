"""JSON by orjson, with a lookup table for large matrices of speeds."""

from functools import cache

import numpy as np
import orjson
from numpy.typing import NDArray

from notmf.backend import Floats

_LOOKED_UP_FROM = 50_000  # cells
_CELLS_AT_ONCE = 30_000  # so that other threads get their turn
_BELOW = 1000  # a speed with two decimals then fits in six bytes
_OPEN, _NEXT, _CLOSE = np.array([b"[", b"\0" * 6 + b",", b"\0" * 6 + b"],"], "S8").view(np.uint64)


def to_json(body: object) -> bytes:
    return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)


def speed_matrix(speeds: Floats) -> Floats | orjson.Fragment:
    """Prepare speeds, already rounded to hundredths, for `to_json`.

    There are few such numbers, and looking their text up halves the CPU time of a whole GET.
    """
    is_large = speeds.size >= _LOOKED_UP_FROM and speeds.dtype == np.float32
    if not (is_large and 0 <= speeds.min() <= speeds.max() < _BELOW):
        return speeds
    rows = max(_CELLS_AT_ONCE // speeds.shape[1], 1)
    texts = [_rows_as_text(speeds[first : first + rows]) for first in range(0, len(speeds), rows)]
    return orjson.Fragment(b"".join([b"[", *texts[:-1], texts[-1][:-1], b"]"]))


def _rows_as_text(speeds: Floats) -> bytes:
    """Lay each number and its punctuation out in eight bytes, then drop the padding."""
    words = np.empty((len(speeds), 1 + speeds.shape[1]), np.uint64)
    words[:, 0] = _OPEN
    words[:, 1:] = _numbers().take((100 * speeds + 0.5).astype(np.intp))
    words[:, -1] ^= _NEXT ^ _CLOSE
    return words.tobytes().translate(None, b"\0")


@cache
def _numbers() -> NDArray[np.uint64]:
    written = to_json(np.arange(100 * _BELOW, dtype=np.float32) / 100)
    numbers: NDArray[np.uint64] = np.array(written[1:-1].split(b","), "S8").view(np.uint64) | _NEXT
    return numbers
