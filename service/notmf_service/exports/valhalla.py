"""Valhalla's predicted traffic: for each tile a CSV of `edge,free_flow,constrained,week`."""

import base64
import io
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
import polars as pl
from scipy import fft

from notmf.backend import Floats
from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.state.network import State
from notmf_service.units import conversion

_BUCKETS, _TERMS = 2016, 200  # Valhalla keeps a week of five-minute speeds as 200 cosine terms.
_LEAST_KMH, _MOST_KMH = 6, 250  # Valhalla ignores 5 and less, and holds a speed in a byte.
_EDGES_AT_ONCE = 1000
_IS_DAY = (np.arange(_BUCKETS) // 12 - 7) % 24 < 12  # Its `constrained` is for 07:00 to 19:00.
_WAY_EDGES = {"way": pl.Int64, "forward": pl.Boolean, "edge": pl.Int64}
_THURSDAY = 4  # Step 0 is on a Thursday, and Valhalla's week starts on Sunday.
_TILE_IDS = 2**25  # An edge's id holds its level in 3 bits, its tile in 22, and then its number.


def valhalla_files(
    name: str, state: State, way_edges: bytes, admit_work: Callable[[int], None]
) -> tuple[bytes, int]:
    """A zip of Valhalla's files, and how many segments it leaves out."""
    (stream, _), config = state.serving(name), state.meta.config
    numbers = np.arange(len(state.segments))
    current = [state.segments.ids[n] for n in numbers[~state.retired(numbers)].tolist()]
    edges = _edges_of(current, state.details.frame, way_edges)
    admit_work(len(edges) * config.week)
    leads = np.arange(1, config.week + 1)
    since_sunday = (stream.origin + 1 + _THURSDAY * config.day) % config.week
    to_kmh = conversion(state.meta.settings.unit, "km/h")

    def week_of(ids: list[str]) -> Floats:
        distinct, rows = np.unique([state.segments.numbers[i] for i in ids], return_inverse=True)
        speeds = stream.forecast(leads, distinct).speeds
        return (np.roll(speeds, since_sunday, axis=1) * to_kmh)[rows]

    return archive(edges, week_of), len(numbers) - edges["segment_id"].n_unique()


def _edges_of(ids: Sequence[str], details: pl.DataFrame, way_edges: bytes) -> pl.DataFrame:
    """Rows of `segment_id` and `edge`. A segment with no direction matches only a one-way road."""
    way_in_id = pl.col("segment_id").str.extract(r"^([0-9]+)_[0-9]+_[0-9]+$")
    segments = (
        pl.DataFrame({"segment_id": pl.Series(ids, dtype=pl.String)})
        .join(details, "segment_id", "left")
        .with_columns(pl.coalesce("way", way_in_id.cast(pl.Int64, strict=False)))
    )
    stated = segments.drop_nulls("edges").select("segment_id", edge="edges").explode("edge")
    ways = pl.DataFrame(list(_way_edges(way_edges)), _WAY_EDGES, orient="row")
    ways = ways.with_columns(is_one_way=pl.col("forward").n_unique().over("way") == 1)
    matched = (
        segments.filter(pl.col("edges").is_null())
        .join(ways, "way")
        .filter((pl.col("forward") == pl.col("forward_right")).fill_null(pl.col("is_one_way")))
    )
    if (edges := pl.concat([stated, matched.select("segment_id", "edge")]).unique()).is_empty():
        raise ConflictError(
            "no segment has Valhalla's edges: give segments `edges`, or `way` and "
            "`forward`, and then send the tile build's way_edges.txt"
        )
    return edges


def archive(edges: pl.DataFrame, week_of: Callable[[list[str]], Floats]) -> bytes:
    """`week_of` gives some segments' km/h from Sunday 00:00. Several on one edge are averaged.

    It is called for a batch of edges at a time, and a batch may span many tiles.
    """
    by_tile = edges.group_by("edge").agg("segment_id").sort(pl.col("edge") % _TILE_IDS, "edge")
    rows = (row for some in by_tile.iter_slices(_EDGES_AT_ONCE) for row in _rows(some, week_of))
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as files:
        for path, inside in groupby(rows, itemgetter(0)):
            with files.open(path, "w") as file:
                file.writelines(line.encode() for _, line in inside)
    return content.getvalue()


def _rows(edges: pl.DataFrame, week_of: Callable[[list[str]], Floats]) -> Iterator[tuple[str, str]]:
    """For each edge, the path of its tile's file and its line in that file."""
    counts = edges["segment_id"].list.len().to_numpy().astype(int)
    paces = 1 / week_of(edges["segment_id"].explode().to_list()).clip(_LEAST_KMH, _MOST_KMH)
    steps = counts[:, None] / np.add.reduceat(paces, counts.cumsum() - counts)
    weeks = steps.repeat(_BUCKETS // steps.shape[1], axis=1)
    for edge, week, terms in zip(edges["edge"], weeks, _compressed(weeks), strict=True):
        night, day = week[~_IS_DAY].mean(), week[_IS_DAY].mean()
        text = base64.b64encode(terms.round().astype(">i2").tobytes()).decode()
        level, tile, number = edge % 8, edge % _TILE_IDS // 8, edge // _TILE_IDS
        yield _path(level, tile), f"{level}/{tile}/{number},{night:.0f},{day:.0f},{text}\n"


def _compressed(weeks: Floats) -> Floats:
    """Cut-off cosines ring at a sharp edge. Where that goes out of range, they are tapered.

    Fejér's taper keeps every speed between the week's lowest and highest.
    """
    terms: Floats = fft.dct(weeks, norm="ortho")[:, :_TERMS]
    decoded = fft.idct(terms, n=_BUCKETS, norm="ortho")
    rings = (decoded.min(axis=1) < _LEAST_KMH) | (decoded.max(axis=1) > _MOST_KMH)
    terms[rings] *= 1 - np.arange(_TERMS) / _TERMS
    return terms


def _path(level: int, tile: int) -> str:
    digits = f"{tile:0{11 if level >= 2 else 7},}"
    return f"{level}/{digits.replace(',', '/')}.csv"


def _way_edges(text: bytes) -> Iterator[tuple[int, bool, int]]:
    for place, line in enumerate(text.removeprefix(b"\xef\xbb\xbf").splitlines(), start=1):
        cells = [cell.strip() for cell in line.split(b",")]
        if not any(cells):
            continue
        if len(cells) % 2 == 0 or not all(cell.isdigit() and len(cell) < 19 for cell in cells):
            raise InvalidInputError(
                f"line {place} of way_edges.txt is not `way,forward,edge,forward,edge...` in digits"
            )
        way, *rest = map(int, cells)
        yield from ((way, bool(f), edge) for f, edge in zip(rest[::2], rest[1::2], strict=True))
