"""A vendor's lines, such as Waze's jams, laid on the roads that the network has.

Such a line's id is made of its two ends, so it changes whenever a jam grows. A road's does not.
"""

import io
from functools import lru_cache

import numpy as np
import orjson
import polars as pl

from notmf_service.client import Client
from notmf_service.errors import InvalidInputError
from notmf_service.matching.lines import match_line
from notmf_service.readings import TableOptions
from notmf_service.readings.lines import points
from notmf_service.roads.sources import read_segments
from notmf_service.schemas import NetworkStatus
from notmf_service.settings import Averaging
from notmf_service.state.details import Details
from notmf_service.steps.screening import resolve_repeats

_IS_A_LINE = pl.col("segment_id").str.contains(r"^-?\d+\.\d{5}(_-?\d+\.\d{5}){3}$")
_LEAST_SHARE, _LEAST_METRES = 0.5, 100  # of a road, either of which the line must cover
_LINES_REMEMBERED = 20_000

OFF_THE_ROADS = "Some lines follow none of the network's roads, and became segments of their own."


class VendorLines:
    def __init__(self, client: Client, network: str) -> None:
        self._client, self._network = client, network
        self._status: NetworkStatus | None = None
        self._roads: Details | None = None
        self._is_fetched = False
        self._roads_under = lru_cache(_LINES_REMEMBERED)(self._match)

    def notice(self, status: NetworkStatus | None) -> None:
        """The map is fetched again if it has changed, or if the network has been made anew."""
        known, self._status = self._status, status
        if not (known and status) or status.version < known.version:
            self._is_fetched = False
        else:
            self._is_fetched &= status.details_version == known.details_version

    def laid(
        self, readings: pl.DataFrame, payload: bytes, options: TableOptions, averaging: Averaging
    ) -> tuple[pl.DataFrame, list[str]]:
        """Each line's reading goes to the roads under it. Any warnings come second."""
        lines = readings.filter(_IS_A_LINE)
        if lines.is_empty() or "lane" in readings.columns or not self._has_roads():
            return readings, []
        try:
            drawn = read_segments(payload, options.model_copy(update={"repeats": "last"})).details
        except InvalidInputError:
            return readings, [OFF_THE_ROADS]
        shapes = drawn.filter(_IS_A_LINE).select("segment_id", "geometry").drop_nulls().rows()
        pairs = [(line, road) for line, shape in shapes for road in self._roads_under(shape)]
        roads = pl.DataFrame(pairs, {"segment_id": pl.String, "road": pl.String}, orient="row")
        moved = lines.join(roads, "segment_id").with_columns(segment_id="road").drop("road")
        moved = resolve_repeats(moved, "mean", averaging=averaging).readings
        others = readings.join(roads, "segment_id", "anti", maintain_order="left")
        warnings = [OFF_THE_ROADS] if len(others.filter(_IS_A_LINE)) else []
        return pl.concat([others, moved], how="vertical_relaxed"), warnings

    def _has_roads(self) -> bool:
        """The lines that a feed has drawn as segments of their own are not roads."""
        if self._status and not self._is_fetched:
            everything = pl.read_parquet(io.BytesIO(self._client.get_map(self._network)))
            roads = everything.filter(~_IS_A_LINE, pl.col("geometry").str.contains("LineString"))
            self._roads = Details(decoded=roads) if len(roads) else None
            self._is_fetched = True
            self._roads_under.cache_clear()
        return bool(self._status) and self._roads is not None

    def _match(self, geometry: str) -> list[str]:
        assert self._roads is not None
        line = np.array(points(orjson.loads(geometry)["coordinates"]), float)
        try:
            way = match_line(self._roads, line)
        except InvalidInputError:
            return []
        shares = np.ones(len(way.segments))
        shares[0] -= way.start
        shares[-1] -= 1 - way.end
        metres = shares * self._roads.graph.lengths[way.segments]
        is_covered = (shares >= _LEAST_SHARE) | (metres >= min(_LEAST_METRES, metres.max()))
        return self._roads.graph.ids.gather(way.segments[is_covered]).to_list()
