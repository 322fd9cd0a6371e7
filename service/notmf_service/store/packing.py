"""Lossless compression of numbers: the bytes of each rank apart, then Zstandard.

The high bytes of speeds and sums are much alike, and their low bytes are noise. Together they
hardly compress.
"""

from typing import Any

import numpy as np
import zstandard
from numpy.typing import DTypeLike, NDArray

# Nearly all the gain is from coding bytes by frequency, so the search for repeats is cut short.
_QUICK = zstandard.ZstdCompressionParameters.from_level(1, hash_log=6, min_match=7, window_log=17)


def pack(*vectors: NDArray[Any]) -> bytes:
    size = sum(vector.nbytes for vector in vectors)
    compressor, chunks = zstandard.ZstdCompressor(compression_params=_QUICK).compressobj(size), []
    for vector in vectors:
        for plane in vector.view(np.uint8).reshape(-1, vector.itemsize).T:
            chunks.append(compressor.compress(plane.copy().data))
            chunks.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))  # a code for each
    return b"".join([*chunks, compressor.flush()])


class Unpacker:
    """Gives the vectors back in turn."""

    def __init__(self, packed: bytes | memoryview) -> None:
        self._left = np.frombuffer(zstandard.decompress(packed), np.uint8)

    def take(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        vector = np.empty(count, dtype)
        for plane in vector.view(np.uint8).reshape(-1, vector.itemsize).T:
            plane[:], self._left = self._left[:count], self._left[count:]
        return vector
