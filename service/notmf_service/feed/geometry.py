"""Names, lines and lengths from a feed's messages, for segments that have no geometry yet."""

from contextlib import suppress
from functools import cached_property

import polars as pl

from notmf_service.client import Client
from notmf_service.errors import InvalidInputError, NotFoundError
from notmf_service.exports import geojson
from notmf_service.readings import UNIDENTIFIED, Identification, TableOptions
from notmf_service.roads.sources import read_segments


class FeedGeometry:
    def __init__(self, client: Client, network: str) -> None:
        self._client, self._network = client, network
        self._sought: set[str] = set()
        self._lengths, self._lengths_version = UNIDENTIFIED, 0

    def lengths(self) -> Identification:
        """Those that the network has now."""
        with suppress(NotFoundError):
            version = self._client.get_network(self._network).status.details_version
            if version != self._lengths_version:
                self._lengths = Identification.of_network(self._client.segments(self._network))
                self._lengths_version = version
        return self._lengths

    def take(self, payload: bytes, options: TableOptions, *, ids: set[str] | None = None) -> bool:
        """For `ids`, or for all that it describes. False if it cannot be read as segments."""
        if ids is not None and ids <= self._sought:
            return False
        is_described = pl.any_horizontal(pl.col("geometry", "miles").is_not_null())
        try:
            found = read_segments(payload, options.model_copy(update={"repeats": "last"})).details
            if len(found := found.filter(is_described)):
                wanted = (ids or set(found["segment_id"])) - self._drawn
                self._add(found.filter(pl.col("segment_id").is_in(list(wanted))))
        except InvalidInputError:
            self._sought |= ids or set()
            return False
        self._sought |= ids or set()
        return True

    def _add(self, details: pl.DataFrame) -> None:
        """A name or a length that the network has already stays as it is."""
        for column, listed in ("name", "name"), ("miles", "length_m"):
            has_one = self._segments.drop_nulls(listed)["segment_id"].implode()
            details = details.with_columns(
                pl.when(~pl.col("segment_id").is_in(has_one)).then(column)
            )
        if len(details):
            features = geojson.of_shapes(details.drop("geometry"), details["geometry"])
            self._client.patch_segments(self._network, features)
            self._drawn.update(details["segment_id"])

    @cached_property
    def _segments(self) -> pl.DataFrame:
        return self._client.segments(self._network)

    @cached_property
    def _drawn(self) -> set[str]:
        return set(self._segments.drop_nulls("geometry")["segment_id"])
