"""What users have said about their segments: names, lines, lengths and map nodes."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray
from scipy.spatial import KDTree

from notmf.backend import Floats
from notmf_service.config import DEFAULT_LIMITS
from notmf_service.errors import DamagedError, InvalidInputError
from notmf_service.readings import Identification
from notmf_service.readings.formats.binary import decode_apart
from notmf_service.readings.formats.source import Source
from notmf_service.schemas import Gap

METRES_PER_MILE = 1609.344
JOINING_METRES = 25
"""Lines whose ends are this close meet, since few maps draw a junction as one exact point."""

Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

_EARTH_METRES = 6_371_008.8
_MOST_COMPRESSION = 100
_NEAREST = 50
_FORMAT_1_COLUMNS = 5

SCHEMA = pl.Schema(
    {
        "segment_id": pl.String(),
        "name": pl.String(),
        "geometry": pl.String(),  # GeoJSON
        "miles": pl.Float64(),
        "nodes": pl.List(pl.String()),  # OpenStreetMap's, in the direction of travel
        "edges": pl.List(pl.Int64()),  # Valhalla's
        "way": pl.Int64(),  # OpenStreetMap's
        "forward": pl.Boolean(),  # along that way
    }
)


@dataclass(frozen=True)
class Details:
    parquet: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    decoded: pl.DataFrame | None = None  # Set by the writer, so that it can skip decoding.

    @cached_property
    def frame(self) -> pl.DataFrame:
        """Decoded in a child process, since damaged Parquet can make polars abort."""
        if self.decoded is not None:
            return self.decoded
        if not (size := len(self.parquet)):
            return SCHEMA.to_frame()
        most = DEFAULT_LIMITS.max_unpacked_bytes + _MOST_COMPRESSION * size
        try:
            table = decode_apart(Source(self.parquet.tobytes(), most), "Parquet file")
        except InvalidInputError as error:
            raise DamagedError("the segments' details cannot be read") from error
        frame = pl.read_ipc_stream(table)
        if frame.columns == SCHEMA.names()[:_FORMAT_1_COLUMNS]:
            frame = frame.match_to_schema(SCHEMA, missing_columns="insert")
        if frame.schema != SCHEMA or frame["segment_id"].drop_nulls().n_unique() != len(frame):
            raise DamagedError("the segments' details are not a row for each segment")
        return frame

    @cached_property
    def identification(self) -> Identification:
        return Identification(self.frame)

    @cached_property
    def ids(self) -> set[str]:
        return set(self.frame["segment_id"])

    def locations(self, ids: Sequence[str]) -> Floats | None:
        """Each segment's starting longitude and latitude, or 0, 0. None unless most are known."""
        rows = pl.DataFrame({"segment_id": pl.Series(ids, dtype=pl.String)})
        rows = rows.join(self._starts, "segment_id", "left", maintain_order="left")
        points = rows.select("lon", "lat").to_numpy()
        return np.nan_to_num(points) if np.isnan(points).mean() < 0.5 else None

    def metres(self, ids: Sequence[str]) -> dict[str, float]:
        found = self.rows(ids).select("segment_id", "miles", "geometry").iter_rows()
        return {i: m for i, miles, shape in found if (m := length_m(miles, shape)) is not None}

    def rows(self, ids: Sequence[str] | pl.Series) -> pl.DataFrame:
        wanted = pl.Series(ids, dtype=pl.String).implode()
        return self.frame.filter(pl.col("segment_id").is_in(wanted))

    def gaps(self, route: Sequence[str], remembered: Sequence[Gap] = ()) -> list[Gap]:
        """Where a route breaks, by the segments' nodes or else by the ends of their lines.

        `remembered` gaps were left by removed segments, and apply where nodes and lines are absent.
        """
        rows = self.rows(route)
        nodes = dict(rows.select("segment_id", "nodes").drop_nulls().iter_rows())
        shapes = rows.select("segment_id", "geometry").iter_rows()
        lines = {i: parts for i, shape in shapes if (parts := _lines(shape))}
        left = {(gap.after, gap.before): gap.metres for gap in remembered}
        gaps = []
        for one, following in pairwise(route):
            is_broken, metres = (one, following) in left, left.get((one, following))
            if one in lines and following in lines:
                metres = round(_metres_between(lines[one][-1][-1], lines[following][0][0]), 1)
                is_broken = metres > JOINING_METRES
            if one in nodes and following in nodes:
                is_broken = nodes[one][-1] != nodes[following][0]
            if is_broken:
                gaps.append(Gap(after=one, before=following, metres=metres))
        return gaps

    def within(self, box: Box) -> set[str]:
        """The segments whose extent meets the box. If west > east, it spans the antimeridian."""
        west, south, east, north = box
        across = pl.col("east") >= west, pl.col("west") <= east
        meets = pl.all_horizontal(across) if west <= east else pl.any_horizontal(across)
        found = self._extents.filter(meets, pl.col("north") >= south, pl.col("south") <= north)
        return set(found["segment_id"])

    def nearest(self, segments: Sequence[str]) -> list[list[str]]:
        """For each segment, some that begin close to where it does, nearest first."""
        wanted = pl.DataFrame({"segment_id": pl.Series(segments, dtype=pl.String)})
        ids = self._starts.select("segment_id").with_row_index()
        rows = wanted.join(ids, "segment_id", "left", maintain_order="left")["index"]
        if not len(located := rows.drop_nulls().to_numpy()):
            return [[] for _ in segments]
        ranks = list(range(1, min(_NEAREST, len(ids)) + 1))
        near = np.asarray(self._tree.query(self._tree.data[located], ranks)[1])
        lists = iter(ids["segment_id"].gather(near.ravel()).reshape(near.shape).to_list())
        return [[] if row is None else next(lists) for row in rows]

    def renamed(self, ids: Mapping[str, str | None]) -> "Details":
        """Rename ids, or remove those mapped to None. A new id inherits the details it lacks."""
        if self.ids.isdisjoint(ids):
            return self
        old = pl.Series(list(ids), dtype=pl.String)
        new = pl.Series(list(ids.values()), dtype=pl.String)
        # A new id with its own line must not inherit the old line's length or nodes.
        has_line = pl.col("geometry").str.contains("Line") | pl.col("nodes").is_not_null()
        is_redrawn = self.rows(new.drop_nulls()).filter(has_line)["segment_id"].implode()
        moved = self.frame.with_columns(
            pl.col("segment_id").replace(old, new),
            is_inherited=pl.col("segment_id").is_in(old.implode()),
        )
        is_outdated = pl.col("is_inherited") & pl.col("segment_id").is_in(is_redrawn)
        moved = moved.drop_nulls("segment_id").with_columns(
            pl.when(~is_outdated).then(pl.col(SCHEMA.names()[2:]))
        )
        own = moved.filter(~pl.col("is_inherited")).drop("is_inherited")
        unique = moved.drop("is_inherited").unique("segment_id", keep="first", maintain_order=True)
        inherited = moved.filter("is_inherited").drop("is_inherited")
        return _stored(unique.update(inherited, on="segment_id").update(own, on="segment_id"))

    def updated(self, changes: pl.DataFrame, *, keep_others: bool = False) -> "Details":
        """`changes` replace the rows of their ids or, with `keep_others`, only what they give."""
        is_new = ~pl.col("segment_id").is_in(self.frame["segment_id"].implode())
        changed = self.frame.update(changes, on="segment_id", include_nulls=not keep_others)
        merged = pl.concat([changed, changes.filter(is_new)])
        return self if merged.equals(self.frame) else _stored(merged)

    @cached_property
    def _starts(self) -> pl.DataFrame:
        number = r"\s*(?<{}>-?[\d.eE+-]+)\s*".format
        start = pl.col("geometry").str.extract_groups(rf"\[{number('lon')},{number('lat')}")
        starts = self.frame.select("segment_id", start.struct.unnest())
        return starts.cast({"lon": pl.Float64, "lat": pl.Float64}, strict=False).drop_nulls()

    @cached_property
    def _extents(self) -> pl.DataFrame:
        numbers = pl.col("geometry").str.extract_all(r"-?\d[\d.eE+-]*").cast(pl.List(pl.Float64))
        lon, lat = (numbers.list.gather_every(2, offset).list for offset in (0, 1))
        return self.frame.select(
            "segment_id", west=lon.min(), south=lat.min(), east=lon.max(), north=lat.max()
        )

    @cached_property
    def _tree(self) -> KDTree:
        lon, lat = self._starts.select("lon", "lat").to_numpy().T
        return KDTree(np.column_stack([lon * np.cos(np.radians(lat.mean())), lat]))


def length_m(miles: float | None, geometry: str | None) -> float | None:
    """A segment's length as it was given, or else along its line."""
    if miles is not None:
        return miles * METRES_PER_MILE
    if not (lines := _lines(geometry)):
        return None
    return sum(_metres_between(*pair) for line in lines for pair in pairwise(line))


def _lines(geometry: str | None) -> list[list[list[float]]]:
    shape: dict[str, Any] = orjson.loads(geometry) if geometry else {"type": "Point"}
    if shape["type"] == "Point":
        return []
    return shape["coordinates"] if shape["type"] == "MultiLineString" else [shape["coordinates"]]


def _metres_between(start: Sequence[float], end: Sequence[float]) -> float:
    (lon1, lat1), (lon2, lat2) = map(math.radians, start), map(math.radians, end)
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * _EARTH_METRES * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


def _stored(frame: pl.DataFrame) -> Details:
    frame.write_parquet(file := io.BytesIO())
    return Details(np.frombuffer(file.getvalue(), np.uint8), frame)
