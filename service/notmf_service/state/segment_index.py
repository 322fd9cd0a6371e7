"""Segment ids, numbered in the order they first appeared, with a quick way to look up many."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from notmf.backend import Ints
from notmf_service.errors import NotFoundError

_HASHED_FROM = 5000  # ids; a smaller dict stays in the cache
_HASHED_BATCH = 2000  # ids; fewer do not repay the calls to polars
_GROWTH_BEFORE_REHASH = 1.02
_SLOTS_PER_ID = 8  # at least, so that about one id in 20 loses its slot to another


@dataclass(frozen=True)
class SegmentIndex:
    """A segment keeps its number until some segment is removed."""

    ids: list[str] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)
    _inherited: "HashIndex | None" = field(default=None, compare=False, repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    def including(self, ids: Sequence[str] | pl.Series) -> tuple["SegmentIndex", Ints]:
        """An index that holds `ids` too, and their numbers in it."""
        ids = pl.Series(ids, dtype=pl.String)
        hashed = self._hashed if len(ids) >= _HASHED_BATCH else None
        numbers, wrong = hashed.for_column(ids) if hashed else _all_missed(len(ids))
        missed = (ids[wrong] if hashed else ids).to_list()
        try:
            index, numbers[wrong] = self, self._lookup(missed)
        except KeyError:
            index = self._extended([i for i in dict.fromkeys(missed) if i not in self.numbers])
            numbers[wrong] = index._lookup(missed)
        return index, numbers

    def succeeded_by(self, ids: list[str]) -> "SegmentIndex":
        """The index of `ids`. It reuses this one if they only add ids at the end."""
        start = self if ids[: len(self)] == self.ids else SegmentIndex()
        return start._extended(ids[len(start) :])

    def select(self, ids: Sequence[str] | None) -> tuple[Sequence[str], Ints]:
        """The given ids, or all of them, with their numbers."""
        if ids is None:
            return self.ids, np.arange(len(self))
        numbers, wrong = self._hashed.for_strings(ids) if self._hashed else _all_missed(len(ids))
        try:
            numbers[wrong] = self._lookup([ids[place] for place in wrong.tolist()])
            return ids, numbers
        except KeyError:
            unknown = [i for i in ids if i not in self.numbers]
        named = ", ".join(map(repr, unknown[:10]))
        more = f" and {len(unknown) - 10} more" if len(unknown) > 10 else ""
        plus = ". In a URL, write + as %2B" if " " in unknown[0] else ""
        raise NotFoundError(
            f"unknown segment {named}{more}: a segment is known from its first reading on, "
            f"under exactly the id that it was sent with{plus}"
        )

    @cached_property
    def _hashed(self) -> "HashIndex | None":
        return self._inherited or (HashIndex(self.ids) if len(self) >= _HASHED_FROM else None)

    def _extended(self, new: list[str]) -> "SegmentIndex":
        ids = self.ids + new
        numbers = self.numbers | {i: n for n, i in enumerate(new, start=len(self))}
        hashed = self._hashed
        still_serve = hashed and len(ids) < _GROWTH_BEFORE_REHASH * len(hashed.known)
        return SegmentIndex(ids, numbers, hashed if still_serve else None)

    def _lookup(self, ids: Sequence[str]) -> Ints:
        return np.fromiter(map(self.numbers.__getitem__, ids), np.int32, len(ids))


def _all_missed(count: int) -> tuple[Ints, Ints]:
    return np.zeros(count, np.int32), np.arange(count)


@dataclass(frozen=True)
class HashIndex:
    """Vectorized lookup, which saves about 30% of the CPU time of a large network's POST.

    Each slot of its tables holds one number, so it misses ids that collide. Each method gives a
    number for every id, and the positions at which that number is wrong.
    """

    known: Sequence[str]

    def for_column(self, ids: pl.Series) -> tuple[Ints, Ints]:
        known, slots = self._by_polars_hash
        numbers = slots.take(_polars_hashes(ids) & (len(slots) - 1))
        return numbers, np.flatnonzero((known[numbers] != ids).to_numpy())

    def for_strings(self, ids: Sequence[str]) -> tuple[Ints, Ints]:
        """Compare 64-bit hashes, which is faster than reading strings scattered in memory."""
        (known, slots), hashes = self._by_python_hash, _python_hashes(ids)
        numbers = slots.take(hashes & (len(slots) - 1))
        return numbers, (known.take(numbers) != hashes).nonzero()[0]

    @cached_property
    def _by_polars_hash(self) -> tuple[pl.Series, Ints]:
        known = pl.Series(self.known, dtype=pl.String)
        return known, _slots(_polars_hashes(known))

    @cached_property
    def _by_python_hash(self) -> tuple[Ints, Ints]:
        known = _python_hashes(self.known)
        return known, _slots(known)


def _slots(hashes: Ints) -> Ints:
    slots = np.zeros(1 << (_SLOTS_PER_ID * len(hashes)).bit_length(), np.int32)
    slots[hashes & (len(slots) - 1)] = np.arange(len(hashes))
    return slots


def _polars_hashes(ids: pl.Series) -> Ints:
    return ids.hash().to_numpy().view(np.int64)


def _python_hashes(ids: Sequence[str]) -> Ints:
    return np.fromiter(map(hash, ids), np.int64, len(ids))
