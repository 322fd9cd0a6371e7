"""The API's segment-by-step tables as tidy frames, sorted by time."""

import numpy as np
import polars as pl

from notmf_service.schemas import Estimates, SpeedTable


def tidy(table: SpeedTable) -> pl.DataFrame:
    segments = pl.DataFrame({"segment_id": table.segment_ids}, {"segment_id": pl.String})
    steps = pl.DataFrame({"timestamp": table.timestamps}, {"timestamp": pl.Datetime("us", "UTC")})
    values = {"speed": np.array(table.speeds, dtype=float).T.ravel()}
    if isinstance(table, Estimates):
        values["observed"] = np.array(table.observed, dtype=bool).T.ravel()
    keys = steps.join(segments, how="cross", maintain_order="left_right")
    return keys.select("segment_id", "timestamp").hstack(pl.DataFrame(values))
