"""The numbers of most ids at once, where a dict would take them one by one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from notmf.arrays import Ints

_SLOTS_PER_ID = 8  # at least, so that about one id in 20 loses its slot to another


@dataclass(frozen=True)
class Guesses:
    """A hash table that keeps one number in a slot, and so misses the ids that collide."""

    ids: pl.Series
    slots: Ints

    @staticmethod
    def of(ids: Sequence[str]) -> "Guesses":
        known = pl.Series(ids, dtype=pl.String)
        slots = np.zeros(1 << (_SLOTS_PER_ID * len(known)).bit_length(), np.int32)
        slots[_slots_of(known, len(slots))] = np.arange(len(known))
        return Guesses(known, slots)

    def guess(self, ids: pl.Series) -> tuple[Ints, Ints]:
        """A number for each id, and the positions at which it is wrong."""
        numbers = self.slots.take(_slots_of(ids, len(self.slots)))
        if self.ids.is_empty():
            return numbers, np.arange(len(ids))
        return numbers, np.flatnonzero((self.ids[numbers] != ids).to_numpy())


def _slots_of(ids: pl.Series, count: int) -> Ints:
    return ids.hash().to_numpy().view(np.int64) & (count - 1)
