"""Readings that wait for upload, kept on disk so that only one file at a time is in memory."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

_CHUNK_ROWS = 500_000


class Backlog:
    def __init__(self, scratch: Path, *, timezone: str) -> None:
        self._scratch = scratch
        self._timezone = timezone
        self._parts: list[Path] = []
        self.rows = 0

    def add(self, readings: pl.DataFrame) -> None:
        wall_clock = pl.col("timestamp").dt.convert_time_zone(self._timezone)
        hour = wall_clock.dt.replace_time_zone(None).dt.truncate("1h")
        part = self._scratch / f"{len(self._parts)}.parquet"
        readings.with_columns(hour=hour).sort("hour", maintain_order=True).write_parquet(part)
        self._parts.append(part)
        self.rows += len(readings)

    def chunks(self, *, rows: int = _CHUNK_ROWS) -> Iterator[pl.DataFrame]:
        """About `rows` readings at a time, oldest first.

        No hour is split: an old step keeps only its means, which a second batch would replace.
        """
        waiting = pl.scan_parquet(self._parts, glob=False)
        hour = pl.col("hour")
        spans = (
            waiting.group_by(hour)
            .len()
            .sort(hour)
            .group_by(chunk=(pl.col("len").cast(pl.Int64).cum_sum() - 1) // rows)
            .agg(first=hour.min(), last=hour.max())
            .sort("chunk")
            .collect()
        )
        for _, first, last in spans.iter_rows():
            yield waiting.filter(hour.is_between(first, last)).drop("hour").collect()
