"""The API's segment-by-step tables as tidy frames, sorted by time."""

import numpy as np
import polars as pl

from notmf_service.schemas import SpeedTable


def tidy(table: SpeedTable) -> pl.DataFrame:
    segments = pl.DataFrame({"segment_id": table.segment_ids}, {"segment_id": pl.String})
    steps = pl.DataFrame({"timestamp": table.timestamps}, {"timestamp": pl.Datetime("us", "UTC")})
    values = {"speed": np.array(table.speeds, dtype=float).T.ravel()}
    for name, kind in ("lower", float), ("upper", float), ("observed", bool):
        if (matrix := getattr(table, name, None)) is not None:
            values[name] = np.array(matrix, dtype=kind).T.ravel()
    keys = steps.join(segments, how="cross", maintain_order="left_right")
    return keys.select("segment_id", "timestamp").hstack(pl.DataFrame(values))
