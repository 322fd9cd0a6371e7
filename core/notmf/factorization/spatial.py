"""The W half of a sweep, for one block of segments."""

from collections.abc import Container, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from notmf.arrays import Floats, Ints
from notmf.blocks import Block, Blocks
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.readings import EMPTY_STEP

Readings = sparse.csc_array
"""A block's speeds, as steps x segments."""

_CELLS_AT_ONCE = 4_000_000
_SINGLE_PRECISION_FROM = 20_000_000  # cells; below this, double precision is quick enough
_DENSE_FROM = 0.06  # the share observed at which BLAS on a dense matrix overtakes sparse products


def as_matrices(
    blocks: Blocks[Block], steps: Ints, hidden: Container[int] = ()
) -> Blocks[Readings]:
    """A row for each of `steps`, which is empty for those that are `hidden`."""
    precision = "f4" if blocks.segments * len(steps) >= _SINGLE_PRECISION_FROM else "f8"
    return blocks.through(partial(_matrix, steps, hidden, precision))


def in_slices(y: Readings) -> Iterator[tuple[slice, Readings]]:
    """A few segments at a time, so that they fit in memory as a dense matrix."""
    width = max(_CELLS_AT_ONCE // y.shape[0], 1)
    for first in range(0, y.shape[1], width):
        yield (some := slice(first, first + width)), y[:, some]


def dense(y: Readings, missing: Floats | float = np.nan) -> Floats:
    """`missing` may have a value for each segment."""
    speeds, readings = np.full(y.shape, missing, np.float64), y.tocoo()
    speeds[readings.row, readings.col] = readings.data
    return speeds


def means(y: Readings) -> Floats:
    """Each segment's mean reading, or 0 if it has none."""
    return np.asarray(y.sum(axis=0, dtype=np.float64) / np.diff(y.indptr).clip(1))


def sweep(y: Readings, x: Floats, rho: float) -> tuple[Floats, SufficientStats]:
    """w_n = (sum x_t x_t' + rho I)^-1 sum x_t y_nt, and S_t and b_t under that new w."""
    rows, stats, x = [], SufficientStats.none(*x.shape), x.astype(y.dtype)
    products = _outer_triangles(x)
    for _, part in in_slices(y):
        speeds, mask = _with_mask(part)
        gram = _symmetric(mask.T @ products) + rho * np.eye(x.shape[1])
        rows.append(w := np.linalg.solve(gram, (speeds.T @ x)[:, :, None])[:, :, 0])
        stats += _sufficient_stats(speeds, mask, w.astype(y.dtype))
    return np.vstack(rows), stats


def sufficient_stats(y: Readings, w: Floats) -> SufficientStats:
    """The block's share of S_t and b_t, in the precision of `w`."""
    shares = (_sufficient_stats(*_with_mask(part), w[some]) for some, part in in_slices(y))
    return sum(shares, SufficientStats.none(y.shape[0], w.shape[1]))


def _matrix(steps: Ints, hidden: Container[int], precision: str, block: Block) -> Readings:
    rows = [EMPTY_STEP if t in hidden else block.history.get(t, EMPTY_STEP) for t in steps.tolist()]
    speeds = np.concatenate([row.speeds for row in rows], dtype=precision)
    segments = np.concatenate([row.segments for row in rows])
    starts = np.cumsum([0, *map(len, rows)], dtype=segments.dtype)
    return sparse.csr_array((speeds, segments, starts), shape=(len(rows), block.width)).tocsc()


def _with_mask(y: Readings) -> tuple[Any, Any]:
    """The speeds, and ones where there is a reading."""
    mask = Readings((np.ones_like(y.data), y.indices, y.indptr), y.shape)
    return (y.toarray(), mask.toarray()) if y.nnz > _DENSE_FROM * np.prod(y.shape) else (y, mask)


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
