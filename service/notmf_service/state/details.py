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

from notmf.backend import Floats, Ints
from notmf_service.config import DEFAULT_LIMITS
from notmf_service.errors import DamagedError, InvalidInputError
from notmf_service.readings import Identification
from notmf_service.readings.formats.binary import decode_apart
from notmf_service.readings.formats.source import Source
from notmf_service.schemas import Gap
from notmf_service.state.graph import EARTH_METRES, JOINING_METRES, RoadGraph
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.units import METRES_PER_MILE

Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

_MOST_COMPRESSION = 100
_NEAREST = 50
_COLUMNS_OF_EARLIER_FORMATS = 5, 8
_LIMIT_REACHED = 0.8  # Traffic that flows averages this share of the speed limit.
_OTHER_ROADS_KMH = 40
_USUAL_LIMITS_KMH = {
    "motorway": 110,
    "motorway_link": 60,
    "trunk": 90,
    "trunk_link": 50,
    "primary": 65,
    "primary_link": 40,
    "secondary": 55,
    "secondary_link": 35,
    "tertiary": 45,
    "tertiary_link": 30,
    "unclassified": 35,
    "residential": 30,
    "service": 20,
    "living_street": 10,
}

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
        "road_class": pl.String(),
        "speed_limit_kmh": pl.Float64(),
        "no_turn_to": pl.List(pl.String()),  # the nodes that may not be the next after its last
    }
)


@dataclass(frozen=True, eq=False)
class Details:
    parquet: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    decoded: pl.DataFrame | None = None  # Set by the writer, so that it can skip decoding.
    # A cache of the last result of `numbers_in`, beside the index that it was for.
    _numbers: list[tuple[SegmentIndex, Ints]] = field(default_factory=list, init=False)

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
        if frame.columns in [SCHEMA.names()[:count] for count in _COLUMNS_OF_EARLIER_FORMATS]:
            frame = frame.match_to_schema(SCHEMA, missing_columns="insert")
        if frame.schema != SCHEMA or frame["segment_id"].drop_nulls().n_unique() != len(frame):
            raise DamagedError("the segments' details are not a row for each segment")
        return frame

    @cached_property
    def identification(self) -> Identification:
        return Identification(self.frame)

    @cached_property
    def ids(self) -> dict[str, int]:
        """Each segment's row."""
        return {i: row for row, i in enumerate(self.frame["segment_id"].to_list())}

    @cached_property
    def graph(self) -> RoadGraph:
        return RoadGraph(self.frame)

    @cached_property
    def classes(self) -> Ints:
        """For each row, a number for its class of road, or 0 if it has none."""
        return self.frame["road_class"].rank("dense").fill_null(0).to_numpy()

    @cached_property
    def nominal_kmh(self) -> Floats:
        """For each row, its speed in flowing traffic as far as its limit or its class tells."""
        usual = pl.col("road_class").replace_strict(_USUAL_LIMITS_KMH, default=_OTHER_ROADS_KMH)
        limits = self.frame.select(pl.coalesce("speed_limit_kmh", usual)).to_series()
        return (_LIMIT_REACHED * limits).cast(pl.Float64).to_numpy()

    def map_ids(self, ids: Sequence[str]) -> dict[str, str]:
        """The map's id for each of `ids` that names a road by its end nodes, as `START_END`."""
        by_ends = self._by_end_nodes if ids and len(self.parquet) else {}
        return {i: by_ends[i] for i in ids if i in by_ends and i not in self.ids}

    @cached_property
    def _by_end_nodes(self) -> dict[str, str]:
        """A map's ids `WAY_START_END` by `START_END`, where only one segment has those ends."""
        ends = pl.concat_str(
            pl.col("nodes").list.first(), pl.col("nodes").list.last(), separator="_"
        )
        rows = self.frame.select("segment_id", "way", ends=ends).filter(
            pl.col("segment_id") == pl.concat_str("way", "ends", separator="_"),
            pl.col("ends").is_unique(),
        )
        return dict(rows.select("ends", "segment_id").iter_rows())

    def numbers_in(self, segments: SegmentIndex) -> Ints:
        """For each row, the segment's number among those with readings, or -1."""
        for known, numbers in self._numbers:
            if known is segments:
                return numbers
        numbers = np.fromiter((segments.numbers.get(i, -1) for i in self.ids), int, len(self.ids))
        self._numbers[:] = [(segments, numbers)]
        return numbers

    def locations(self, ids: Sequence[str]) -> Floats | None:
        """Each segment's starting longitude and latitude, or 0, 0. None unless most are known."""
        rows = pl.DataFrame({"segment_id": pl.Series(ids, dtype=pl.String)})
        rows = rows.join(self._starts, "segment_id", "left", maintain_order="left")
        points = rows.select("lon", "lat").to_numpy()
        return np.nan_to_num(points) if np.isnan(points).mean() < 0.5 else None

    def first_points(self, rows: Ints) -> Floats:
        """The longitude and latitude at which each begins. Those with no geometry are left out."""
        found = pl.DataFrame({"row": rows}).cast(pl.UInt32)
        return (
            found.join(self._starts, "row", maintain_order="left").select("lon", "lat").to_numpy()
        )

    def metres(self, ids: Sequence[str]) -> dict[str, float]:
        found = self.rows(ids).select("segment_id", "miles", "geometry").iter_rows()
        return {i: m for i, miles, shape in found if (m := length_m(miles, shape)) is not None}

    def rows(self, ids: Sequence[str] | pl.Series) -> pl.DataFrame:
        return self.frame[sorted({self.ids[i] for i in ids if i in self.ids})]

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

    def nearest(self, rows: Ints) -> Ints:
        """For each row, some rows that begin close to where it does, nearest first.

        They are all -1 for a row that has no geometry, or is -1 itself.
        """
        located = self._starts["row"].to_numpy()
        found = np.full((len(rows), _NEAREST), -1)
        if len(located):
            places = located.searchsorted(rows).clip(max=len(located) - 1)
            points = self._tree.data[places[is_located := located[places] == rows]]
            found[is_located] = np.append(located, -1)[self._tree.query(points, _NEAREST)[1]]
        return found

    def renamed(self, ids: Mapping[str, str | None]) -> "Details":
        """Rename ids, or remove those mapped to None. A new id inherits the details it lacks."""
        if self.ids.keys().isdisjoint(ids):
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

    def updated(self, changes: pl.DataFrame) -> "Details":
        """`changes` replace the rows of their ids."""
        is_new = ~pl.col("segment_id").is_in(self.frame["segment_id"].implode())
        changed = self.frame.update(changes, on="segment_id", include_nulls=True)
        merged = pl.concat([changed, changes.filter(is_new)])
        return self if merged.equals(self.frame) else _stored(merged)

    @cached_property
    def _starts(self) -> pl.DataFrame:
        number = r"\s*(?<{}>-?[\d.eE+-]+)\s*".format
        start = pl.col("geometry").str.extract_groups(rf"\[{number('lon')},{number('lat')}")
        starts = self.frame.select("segment_id", start.struct.unnest()).with_row_index("row")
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
    return 2 * EARTH_METRES * math.asin(math.sqrt(math.sin((lat2 - lat1) / 2) ** 2 + across))


def _stored(frame: pl.DataFrame) -> Details:
    frame.write_parquet(file := io.BytesIO())
    return Details(np.frombuffer(file.getvalue(), np.uint8), frame)
