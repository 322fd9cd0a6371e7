"""The table of segment details, held in its stored form until someone looks at it."""

import io
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

SCHEMA = pl.Schema(
    {
        "segment_id": pl.String(),
        "name": pl.String(),
        "geometry": pl.String(),  # GeoJSON
        "miles": pl.Float64(),
        "nodes": pl.List(pl.String()),  # OpenStreetMap's, in the direction of travel
    }
)


@dataclass(frozen=True)
class Details:
    parquet: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))

    @cached_property
    def frame(self) -> pl.DataFrame:
        return pl.read_parquet(self.parquet.tobytes()) if len(self.parquet) else SCHEMA.to_frame()

    @cached_property
    def lengths(self) -> dict[str, float]:
        return dict(self.frame.select("segment_id", "miles").drop_nulls().iter_rows())

    def updated(self, news: pl.DataFrame) -> "Details":
        """With the rows of `news` in place of any of the same id."""
        merged = pl.concat([self.frame, news]).unique(
            "segment_id", keep="last", maintain_order=True
        )
        if merged.equals(self.frame):
            return self
        merged.write_parquet(file := io.BytesIO())
        return Details(np.frombuffer(file.getvalue(), np.uint8))
