"""What a segments file says that readings depend on: lengths, which may change, and time zones."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings.spellings import parse_stamp
from notmf_service.readings.table import Column, quoted
from notmf_service.readings.wall_clock import candidates
from notmf_service.units import METRES_PER_MILE
from notmf_service.zones import zone_named, zone_names


class UnknownLengthError(InvalidInputError):
    """Travel times cannot become speeds without it."""


@dataclass(frozen=True)
class Identification:
    table: pl.DataFrame
    """`segment_id` and `miles`, and as text any `active_start_date` and `timezone_name`."""

    @staticmethod
    def of_network(segments: pl.DataFrame) -> "Identification":
        """The lengths in a network's list of its segments."""
        miles = pl.col("length_m") / METRES_PER_MILE
        return Identification(segments.select("segment_id", miles=miles))

    @cached_property
    def zones(self) -> dict[str, str]:
        if "timezone_name" not in self.table.columns:
            return {}
        named = self.table.select("segment_id", "timezone_name").iter_rows()
        return {segment: zone for segment, zone in named if zone in zone_names()}

    def require(self, ids: Column) -> None:
        """Lengths for these."""
        if self._lengths.is_empty() and len(ids.rows):
            raise no_length(ids.cells[0])
        ids.reject(
            ~pl.Series(ids.cells).is_in(self._lengths["segment_id"].implode()),
            "whose length is not known. Add it to the segments file, with its `miles`.",
        )

    def miles(self, ids: pl.Series, instants: pl.Series) -> pl.Series:
        """The length that held at each instant. The earliest holds for all time before it too."""
        rows = pl.DataFrame({"segment_id": ids, "since": instants.dt.epoch("us")}).with_row_index()
        joined = rows.sort("since").join_asof(
            self._lengths, on="since", by="segment_id", check_sortedness=False
        )
        return joined.sort("index")["miles"]

    @cached_property
    def _lengths(self) -> pl.DataFrame:
        table, since = self.table.drop_nulls("miles"), pl.col("since")
        starts = table.get_column("active_start_date", default=pl.Series([None] * len(table)))
        instants = pl.Series("since", list(map(active_since, starts)), pl.Int64)
        earliest = since == since.min().over("segment_id")
        return (
            table.select("segment_id", "miles", instants)
            .with_columns(pl.when(earliest).then(-(2**62)).otherwise(since).alias("since"))
            .sort("since", maintain_order=True)
        )


def active_since(text: str | None) -> int:
    """In epoch microseconds, and 0 for a row that does not say."""
    stamp = parse_stamp(text, "mdy") if text else None
    return candidates(stamp, zone_named("UTC"))[0] if stamp else 0


def no_length(segment: str) -> UnknownLengthError:
    return UnknownLengthError(
        f"The file has travel times and no speeds, and the length of segment {quoted(segment)} is "
        "not known. Lengths are needed: give --segments a file with a `length_m` or `miles` "
        "column, such as TMC_Identification.csv. Over HTTP, send it to the network's /segments."
    )


UNIDENTIFIED = Identification(pl.DataFrame(schema={"segment_id": pl.String, "miles": pl.Float64}))
