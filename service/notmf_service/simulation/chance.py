"""Randomness addressed by purpose and time, so that no hour depends on having drawn another."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Chance:
    seed: int

    def of(self, purpose: str, moment: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, crc32(purpose.encode()), moment % 2**32])

    def wander(self, purpose: str, hour: int, *, period: int, size: int) -> NDArray[np.float32]:
        """Standard normal values that glide to fresh ones in the course of each `period` hours."""
        knot, elapsed = divmod(hour, period)
        turn = np.float32(np.pi / 2 * elapsed / period)
        last = self.of(purpose, knot).standard_normal(size, np.float32)
        coming = self.of(purpose, knot + 1).standard_normal(size, np.float32)
        blend: NDArray[np.float32] = np.cos(turn) * last + np.sin(turn) * coming
        return blend
