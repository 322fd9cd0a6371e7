"""The real networks of docs/accuracy.md, on the service's wall-clock grid."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from notmf.readings import Step
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid

DIRECTORY = Path(os.environ.get("NOTMF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

TEST_WEEKS = {
    "aarhus": datetime(2014, 9, 24, tzinfo=UTC),
    "aarhus_thinned": datetime(2014, 9, 24, tzinfo=UTC),
    "berlin": datetime(2023, 11, 6, tzinfo=UTC),
    "telraam": datetime(2024, 12, 3, 4, tzinfo=UTC),
}


@dataclass(frozen=True)
class RealNetwork:
    grid: Grid
    history: dict[int, Step]
    segments: int

    def before(self, step):
        return {t: readings for t, readings in self.history.items() if t < step}


def load(name, step_minutes=60):
    """Segments are numbered as they appear, so that no early step knows of a later segment."""
    timezone = "Europe/Copenhagen" if name.startswith("aarhus") else "Europe/Berlin"
    grid = Grid.of(NetworkSettings(timezone=timezone, step_minutes=step_minutes))
    rows = pl.read_parquet(DIRECTORY / f"{name}.parquet").sort("timestamp", "segment_id")
    ids = rows["segment_id"].unique(maintain_order=True)
    means = (
        rows.with_columns(
            step=grid.steps_of(rows["timestamp"].dt.epoch("ms").to_numpy()),
            segment=pl.col("segment_id").cast(pl.Enum(ids)).to_physical(),
        )
        .group_by("step", "segment")
        .agg(pl.col("speed").mean())
        .sort("step", "segment")
    )
    history = {
        t: Step(step["segment"].to_numpy().astype(np.int32), step["speed"].to_numpy())
        for (t,), step in means.partition_by("step", as_dict=True).items()
    }
    return RealNetwork(grid, history, len(ids))
