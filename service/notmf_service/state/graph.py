"""The road graph: where each segment runs, and which segments can be driven after it.

It is derived from the details and never stored. A segment's number here is its row in the details.
Distances are between points in space, in metres, so that no map projection distorts them.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from notmf.backend import Bools, Floats, Ints
from notmf_service.units import METRES_PER_MILE

EARTH_METRES = 6_371_008.8
JOINING_METRES = 25
"""Lines whose ends are this close meet, since few maps draw a junction as one exact point."""

_SAME_PLACE_METRES, _HEADING_METRES = 3, 10
_MOST_AT_A_JUNCTION, _MOST_AT_A_NODE = 16, 32
_PIECE_METRES, _MOST_PIECES = 50, 4_000_000


class Places(NamedTuple):
    """Places on segments that are near some points, sorted by point and then by distance."""

    points: Ints
    segments: Ints
    shares: Floats  # how far along its segment each is, from 0 to 1
    metres: Floats  # from the point

    def where(self, keep: Bools) -> "Places":
        return Places(self.points[keep], self.segments[keep], self.shares[keep], self.metres[keep])


class Way(NamedTuple):
    """Segments in driving order, from a share of the first one to a share of the last."""

    segments: Ints
    start: float = 0.0
    end: float = 1.0


class _Pieces(NamedTuple):
    """The lines, cut into straight pieces of at most `metres`."""

    tree: KDTree  # of their middles
    spans: Floats  # from a piece's start to its end
    segments: Ints
    shares: Floats  # how far along its segment the middle is, and how much of it the piece is
    metres: float


def in_space(lon_lat: Floats) -> Floats:
    lon, lat = np.radians(lon_lat).T
    across = EARTH_METRES * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), EARTH_METRES * np.sin(lat)])


class RoadGraph:
    def __init__(self, details: pl.DataFrame) -> None:
        is_line = pl.col("geometry").str.contains("LineString", literal=True)
        numbers = pl.when(is_line).then("geometry").str.extract_all(r"-?\d[\d.eE+-]*")
        lines = details.select(numbers.cast(pl.List(pl.Float64))).to_series()
        counts = lines.list.len().fill_null(0).to_numpy().astype(np.int64) // 2
        self.ids, self.has_line = details["segment_id"], counts > 0
        self._lon_lat = lines.explode().drop_nulls().to_numpy().reshape(-1, 2)
        self._first = np.append(0, counts.cumsum())  # Each line's points begin at this row.

        # `_along` runs through all lines, and stands still from the end of one to the next.
        points = in_space(self._lon_lat)
        first, last = self._first[:-1][self.has_line], self._first[1:][self.has_line] - 1
        strides = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
        strides[first] = 0
        self._along = strides.cumsum()
        self.starts, self.ends = np.full((2, len(details), 3), np.nan)
        self.starts[self.has_line], self.ends[self.has_line] = points[first], points[last]
        self._drawn = np.full(len(details), np.nan)
        self._drawn[self.has_line] = self._along[last] - self._along[first]
        given = details["miles"].to_numpy() * METRES_PER_MILE
        self.lengths: Floats = np.where(np.isnan(given), self._drawn, given)

        # A row has the segments that can follow one. Those with no length cannot be driven.
        has_nodes = details["nodes"].is_not_null().to_numpy()
        pairs = np.hstack([_joined_by_nodes(details), self._joined_by_lines(has_nodes)])
        tails, heads = pairs[:, ~np.isnan(self.lengths[pairs]).any(axis=0)].astype(np.int32)
        self.turns = csr_array((np.ones(len(tails), np.bool_), (tails, heads)), (len(details),) * 2)

    def near(self, lon_lat: Floats, metres: float, *, pieces: int = 32) -> Places:
        """For each point, the closest place on each segment within `metres`.

        It looks at only so many of the nearest `pieces`, which are stretches of about 50 m.
        """
        cut, points = self._pieces, in_space(lon_lat)
        reach, ranks = metres + cut.metres / 2, range(1, pieces + 1)
        found = np.asarray(cut.tree.query(points, ranks, distance_upper_bound=reach)[1])
        is_found = found < cut.tree.n
        which, found = np.nonzero(is_found)[0], found[is_found]
        offsets = (points.take(which, 0) - cut.tree.data.take(found, 0)).astype(np.float32)
        spans = cut.spans.take(found, 0)
        part = (_dot(offsets, spans) / _dot(spans, spans).clip(1e-9)).clip(-0.5, 0.5)
        offsets -= part[:, None] * spans
        distances, segments = np.sqrt(_dot(offsets, offsets)), cut.segments[found]

        inside = np.flatnonzero(distances <= metres)
        order = inside[np.argsort((which * (metres + 1.0) + distances)[inside], kind="stable")]
        keys = which[order] * len(self.ids) + segments[order]
        order = order[np.sort(np.unique(keys, return_index=True)[1])]
        middles, widths = cut.shares.take(found[order], 0).T
        shares = (middles + part[order] * widths).clip(0, 1)
        return Places(which[order], segments[order], shares, distances[order])

    def line(self, way: Way) -> list[list[float]]:
        """Its longitudes and latitudes. Segments that have no line are passed over."""
        segments = way.segments.tolist()
        parts = [self._lon_lat[self._first[i] : self._first[i + 1]] for i in segments]
        parts[-1] = self._part(segments[-1], 0, way.end)
        parts[0] = self._part(segments[0], way.start, way.end if len(segments) == 1 else 1)
        line = np.vstack(parts).round(6)
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
        return (line if len(line) > 1 else line.repeat(2, axis=0)).tolist()  # type: ignore[no-any-return]

    def within(self, centre: Floats, metres: float) -> Bools:
        """Which segments begin within so far of a point in space, or have no line."""
        axis, order, starts = self._by_position
        centre, is_inside = centre.astype(np.float32), ~self.has_line
        first, stop = starts[axis].searchsorted([centre[axis] - metres, centre[axis] + metres])
        offsets = starts[:, first:stop] - centre[:, None]
        is_inside[order[first:stop][np.einsum("an,an->n", offsets, offsets) <= metres**2]] = True
        return is_inside

    @cached_property
    def headings(self) -> tuple[Floats, Floats]:
        """Unit vectors along the first and the last metres of each line, or NaN if it has none."""
        first, last = self._first[:-1][self.has_line], self._first[1:][self.has_line] - 1
        second = self._along.searchsorted(self._along[first] + _HEADING_METRES).clip(max=last)
        before_last = self._along.searchsorted(self._along[last] - _HEADING_METRES, "right") - 1
        spans = np.full((2, len(self.ids), 3), np.nan)
        spans[0, self.has_line] = in_space(self._lon_lat[second]) - self.starts[self.has_line]
        spans[1, self.has_line] = self.ends[self.has_line] - in_space(
            self._lon_lat[before_last.clip(first)]
        )
        leaving, arriving = spans / np.linalg.norm(spans, axis=2, keepdims=True).clip(1e-9)
        return leaving, arriving

    @cached_property
    def components(self) -> Ints:
        """For each segment, a label that it shares with those that it can reach and return from."""
        return np.asarray(csgraph.connected_components(self.turns, connection="strong")[1])

    @cached_property
    def component_sizes(self) -> Ints:
        return np.bincount(self.components)

    @cached_property
    def ways_in(self) -> Ints:
        """How many segments lead into each."""
        return np.bincount(self.turns.indices, minlength=len(self.ids))

    @cached_property
    def ways_out(self) -> Ints:
        return np.diff(self.turns.indptr)

    def leads(self, sources: Ints, targets: Ints) -> bool:
        """Whether one of `targets` can be driven after one of `sources`, closures apart."""
        heads, firsts = self.turns.indices, self.turns.indptr
        following = np.concatenate([heads[firsts[i] : firsts[i + 1]] for i in sources])
        labels, wanted = set(self.components[following]), set(self.components[targets])
        return bool(labels & wanted) or any(
            wanted.intersection(csgraph.breadth_first_order(self._between_components, label)[0])
            for label in labels
        )

    @cached_property
    def _between_components(self) -> csr_array:
        tails, heads = self.components[np.array(self.turns.nonzero())]
        pairs = tails[tails != heads], heads[tails != heads]
        return csr_array((np.ones(len(pairs[0])), pairs), (len(self.component_sizes),) * 2)

    @cached_property
    def _by_position(self) -> tuple[int, Ints, Floats]:
        """The axis along which the starts spread most, their order on it, and they themselves."""
        axis = int(self.starts[self.has_line].std(axis=0).argmax())
        order = np.argsort(self.starts[:, axis])
        return axis, order, self.starts[order].T.astype(np.float32, order="C")

    @cached_property
    def _pieces(self) -> _Pieces:
        strides = np.diff(self._along)
        metres = max(_PIECE_METRES, strides.sum() / _MOST_PIECES)
        counts = np.ceil(strides / metres).astype(np.int64)
        rows = np.arange(len(strides)).repeat(counts)  # the point that each piece follows
        places = np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 0.5
        points, segments = in_space(self._lon_lat), self._first.searchsorted(rows, "right") - 1
        spans = (points[rows + 1] - points[rows]) / counts[rows, None]
        lengths = strides[rows] / counts[rows]
        along = self._along[rows] - self._along[self._first[segments]] + places * lengths
        return _Pieces(
            KDTree(points[rows] + places[:, None] * spans, balanced_tree=False),
            spans.astype(np.float32),
            segments,
            np.column_stack([along, lengths]) / self._drawn[segments, None],
            metres,
        )

    def _part(self, segment: int, start: float, end: float) -> Floats:
        """The points of a segment's line from one share of it to another."""
        rows = slice(self._first[segment], self._first[segment + 1])
        points, along = self._lon_lat[rows], self._along[rows]
        if not len(points):
            return points
        cuts = along[0] + self._drawn[segment] * np.array([start, end])
        first, last = np.array([np.interp(cuts, along, axis) for axis in points.T]).T
        return np.vstack([first, points[(cuts[0] < along) & (along < cuts[1])], last])

    def _joined_by_lines(self, has_nodes: Bools) -> Ints:
        """Where one of two has no nodes, an end joins the starts that are nearest to it."""
        if has_nodes[drawn := np.flatnonzero(self.has_line)].all():
            return np.empty((2, 0), np.int64)
        tree, pairs = KDTree(self.starts[drawn], balanced_tree=False), []
        for tails in np.array_split(drawn[:, None], len(drawn) // 100_000 + 1):
            ranks = range(1, _MOST_AT_A_JUNCTION + 1)
            metres, found = tree.query(
                self.ends[tails[:, 0]], ranks, distance_upper_bound=JOINING_METRES
            )
            heads = drawn.take(found, mode="clip")
            is_open = (
                np.isfinite(metres) & (heads != tails) & ~(has_nodes[tails] & has_nodes[heads])
            )
            # The same road's other direction always begins here, and says nothing of a junction.
            is_back = (
                np.linalg.norm(self.ends[heads] - self.starts[tails], axis=2) < _SAME_PLACE_METRES
            )
            nearest = np.where(is_open & ~is_back, metres, np.inf).min(axis=1, keepdims=True)
            rows, columns = np.nonzero(is_open & (metres <= nearest + _SAME_PLACE_METRES))
            pairs.append([tails[rows, 0], heads[rows, columns]])
        return np.hstack(pairs)


def _joined_by_nodes(details: pl.DataFrame) -> Ints:
    nodes, rows = pl.col("nodes").list, details.with_row_index().drop_nulls("nodes")
    tails = rows.select("no_turn_to", tail="index", junction=nodes.last())
    heads = rows.select(head="index", junction=nodes.first(), toward=nodes.get(1, null_on_oob=True))
    is_banned = pl.col("no_turn_to").list.contains(pl.col("toward")).fill_null(False)
    # A node that very many segments share is a placeholder, and would make millions of turns.
    heads = heads.filter(pl.len().over("junction") <= _MOST_AT_A_NODE)
    turns = tails.join(heads, "junction").filter(~is_banned)
    return turns.select("tail", "head").to_numpy().T.astype(np.int64)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("na,na->n", one, other))
