"""Segment ids, numbered in the order they first appeared."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from notmf.arrays import Ints
from notmf_service.errors import NotFoundError


@dataclass(frozen=True)
class SegmentIndex:
    """Ids are only ever appended, so a number means the same segment for good."""

    ids: list[str] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    def including(self, ids: Sequence[str]) -> tuple["SegmentIndex", Ints]:
        """An index that holds `ids` too, and their numbers in it."""
        try:
            return self, self._lookup(ids)
        except KeyError:
            new = [i for i in dict.fromkeys(ids) if i not in self.numbers]
        numbers = self.numbers | {i: n for n, i in enumerate(new, start=len(self))}
        grown = SegmentIndex(self.ids + new, numbers)
        return grown, grown._lookup(ids)

    def select(self, ids: Sequence[str] | None) -> tuple[Sequence[str], Ints]:
        """The given ids, or all of them, with their numbers."""
        if ids is None:
            return self.ids, np.arange(len(self))
        try:
            return ids, self._lookup(ids)
        except KeyError:
            unknown = [i for i in ids if i not in self.numbers]
        named = ", ".join(map(repr, unknown[:10]))
        more = f" and {len(unknown) - 10} more" if len(unknown) > 10 else ""
        raise NotFoundError(
            f"unknown segment {named}{more}: a segment is known from its first reading on, "
            "under exactly the id that it was sent with"
        )

    def _lookup(self, ids: Sequence[str]) -> Ints:
        return np.fromiter(map(self.numbers.__getitem__, ids), np.int32, len(ids))
