"""A few running sums for every segment, where adding to some segments leaves the rest alone."""

import numpy as np

from notmf.arrays import Floats, Ints, Picker, widened
from notmf.records import record

_PATCHED_FROM = 4096  # segments; fewer are rewritten as quickly as they are patched
_MOST_PATCHED = 1 / 16


@record
class Patch:
    segments: Ints  # sorted
    values: Floats


@record
class Sums:
    """scale * table + patch, as (sums, segments).

    Additions gather in the patch until it covers a fair share of the segments, and only then is
    the table written anew. So the cost of a step, here and in a store, follows its readings.
    """

    table: Floats
    scale: float = 1.0
    patch: Patch | None = None

    @staticmethod
    def zeros(count: int) -> "Sums":
        return Sums(np.zeros((count, 0), np.float32))

    def of(self, pick: Picker, fading: float = 1.0) -> Floats:
        picked: Floats = pick(self.table)
        if self.patch or self.scale * fading != 1:
            picked = self.scale * fading * picked
        if self.patch:
            here, there = pick.matches(self.patch.segments)
            picked[:, here] += fading * self.patch.values[:, there]
        return picked

    def adding(
        self, segments: Ints, values: Floats, *, fading: float = 1.0, coarse: bool = False
    ) -> "Sums":
        """Fade what is there, then add `values` to these sorted segments.

        `coarse` keeps 16 bits of each sum's 24, which is plenty for a few thousand readings.
        """
        parts = [Patch(segments, values)]
        if self.patch:
            parts.insert(0, Patch(self.patch.segments, fading * self.patch.values))
        extent = max(self.table.shape[1], *(int(part.segments[-1]) + 1 for part in parts))
        touched = sum(len(part.segments) for part in parts)
        if extent >= _PATCHED_FROM and touched <= _MOST_PATCHED * extent:
            return Sums(self.table, self.scale * fading, _merged(parts))

        table = self.scale * fading * widened(self.table, extent)
        for part in parts:
            for running, added in zip(table, part.values, strict=True):
                np.add.at(running, part.segments, added)
        if coarse:
            bits = table.view(np.uint32)
            bits += 0x80
            bits &= 0xFFFFFF00
        return Sums(table)


def _merged(parts: list[Patch]) -> Patch:
    segments = np.union1d(parts[0].segments, parts[-1].segments).astype(np.int32)
    values = np.zeros((len(parts[0].values), len(segments)), np.float32)
    for part in parts:
        values[:, segments.searchsorted(part.segments)] += part.values
    return Patch(segments, values)
