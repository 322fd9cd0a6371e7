"""The W half of a sweep, one block of segments at a time, so that memory stays bounded."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from notmf.arrays import Floats, Ints, bitmap
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.readings import History

_CELLS_PER_BLOCK = 4_000_000
_SINGLE_PRECISION_FROM = 20_000_000  # cells; below this, double precision is quick enough
_HALF_PRECISION_FROM = 400_000_000  # cells; from here on, the blocks are most of a fit's memory
# The shares observed at which BLAS on a dense matrix overtakes sparse products.
_DENSE_MASK_FROM, _DENSE_SPEEDS_FROM = 0.04, 0.15


@dataclass(frozen=True)
class Block:
    """The readings of a run of segments, as a steps x segments matrix."""

    values: Floats
    columns: NDArray[Any]  # of each value, or else a bitmap with a row for each step
    starts: Ints  # of each step's values
    width: int

    @property
    def speeds(self) -> "sparse.csr_array[Any, tuple[int, int]]":
        """In single precision at least."""
        values = self.values.astype(np.promote_types(self.values.dtype, np.float32), copy=False)
        shape = len(self.starts) - 1, self.width
        return sparse.csr_array((values, self._indices(), self.starts), shape=shape)

    def sweep(self, x: Floats, rho: float) -> tuple[Floats, SufficientStats]:
        """w_n = (sum x_t x_t' + rho I)^-1 sum x_t y_nt, and S_t and b_t under that new w."""
        speeds = self.speeds
        y, mask, x = _dense_from(_DENSE_SPEEDS_FROM, speeds), _mask(speeds), x.astype(speeds.dtype)
        gram = _symmetric(mask.T @ _outer_triangles(x)) + rho * np.eye(x.shape[1])
        w = np.linalg.solve(gram, (y.T @ x)[:, :, None])[:, :, 0]
        return w, _sufficient_stats(y, mask, w.astype(y.dtype))

    def sufficient_stats(self, w: Floats) -> SufficientStats:
        """This block's share of S_t and b_t, in the precision of `w`."""
        return _sufficient_stats(y := self.speeds, _mask(y), w)

    def dense(self) -> Floats:
        """With NaN for missing, in single precision."""
        y = self.speeds
        speeds = np.full(y.shape, np.nan, np.float32)
        speeds[np.arange(y.shape[0]).repeat(np.diff(y.indptr)), y.indices] = y.data
        return speeds

    def counts(self) -> Ints:
        """How many readings each segment has."""
        return np.bincount(self._indices(), minlength=self.width)

    def sum_of_squares(self) -> float:
        """The sum of the squared readings."""
        return float(np.square(self.values, dtype=np.float64).sum())

    def _indices(self) -> NDArray[np.integer[Any]]:
        if self.columns.ndim == 1:
            return self.columns.astype(np.int32)
        seen = np.unpackbits(self.columns, axis=1).view(np.bool_)
        return np.flatnonzero(seen).astype(np.int32) % np.int32(seen.shape[1])


def split(history: History, steps: Ints, segments: int, *, is_lossy: bool = False) -> list[Block]:
    """Regroup the given steps by segment. Two passes, so only one step is decoded at a time.

    If `is_lossy`, a huge matrix keeps three digits of each speed, and takes a third of the room.
    """
    cells, width = segments * len(steps), min(max(1, _CELLS_PER_BLOCK // len(steps)), 2**16)
    precision = "f4" if cells >= _SINGLE_PRECISION_FROM else "f8"
    if is_packed := is_lossy and cells >= _HALF_PRECISION_FROM:
        precision, width = "f2", max(8, width // 8 * 8)
    edges = np.append(np.arange(0, segments, width), segments).astype(np.int32)
    rows = [(row, t) for row, t in enumerate(steps.tolist()) if t in history]
    counts = np.zeros((len(edges) - 1, len(steps) + 1), np.int32)
    for row, t in rows:
        counts[:, row + 1] = np.diff(history[t].segments.searchsorted(edges))
    starts = counts.cumsum(axis=1, dtype=np.int32)

    sizes = starts[:, -1].astype(np.int64)
    if is_packed:  # Whole arrays go back to the system when freed, as many small ones may not.
        values = np.split(np.empty(sizes.sum(), precision), sizes.cumsum()[:-1])
        bitmaps = np.zeros((len(steps), -(-segments // 8)), np.uint8)
        columns = np.hsplit(bitmaps, edges[1:-1] // 8)
    else:
        values, columns = ([np.empty(size, kind) for size in sizes] for kind in (precision, "u2"))
    blocks = list(map(Block, values, columns, starts, np.diff(edges).tolist()))
    for row, t in rows:
        step = history[t]
        cuts = pairwise(step.segments.searchsorted(edges).tolist())
        if is_packed:
            bitmaps[row] = bitmap(step.segments, segments)
        places = step.segments - edges[:-1].repeat(counts[:, row + 1])
        for block, start, (first, last) in zip(blocks, starts[:, row].tolist(), cuts, strict=True):
            own = slice(start, start + last - first)
            block.values[own] = step.speeds[first:last]
            if not is_packed:
                block.columns[own] = places[first:last]
    return blocks


def _mask(y: Any) -> Any:
    """Ones where there is a reading."""
    ones = sparse.csr_array((np.ones_like(y.data), y.indices, y.indptr), shape=y.shape)
    return _dense_from(_DENSE_MASK_FROM, ones)


def _dense_from(share: float, matrix: Any) -> Any:
    return matrix.toarray() if matrix.nnz > share * matrix.shape[0] * matrix.shape[1] else matrix


def _sufficient_stats(y: Any, mask: Any, w: Floats) -> SufficientStats:
    return SufficientStats(_symmetric(mask @ _outer_triangles(w)), (y @ w).astype(np.float64))


def _outer_triangles(v: Floats) -> Floats:
    """The upper triangle of each row's outer product with itself."""
    i, j = np.triu_indices(v.shape[1])
    return v[:, i] * v[:, j]


def _symmetric(triangles: Floats) -> Floats:
    """Rows of upper triangles as whole matrices, in double precision."""
    rank = int(np.sqrt(2 * triangles.shape[1]))
    i, j = np.triu_indices(rank)
    place = np.empty((rank, rank), np.intp)
    place[i, j] = place[j, i] = np.arange(len(i))
    return triangles.take(place, axis=1).astype(np.float64, copy=False)
