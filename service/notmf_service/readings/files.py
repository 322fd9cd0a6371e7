"""Local files as batches of readings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from notmf_service.readings.batch import Batch, read_readings
from notmf_service.readings.options import ReadOptions
from notmf_service.units import Unit


@dataclass(frozen=True)
class Stated:
    """What the options, or else the file's layout, say. None where neither does."""

    unit: Unit | None
    timezone: str | None


def scan_readings(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    timezone: str,
    unit: Unit,
    lengths: Mapping[str, float] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[Batch]:
    for done, path in enumerate(paths, start=1):
        yield read_readings(path.read_bytes(), options, timezone=timezone, unit=unit)
        if on_progress:
            on_progress(done / len(paths))


def stated_defaults(path: Path, options: ReadOptions) -> Stated:
    return Stated(options.unit, options.timezone)


def read_table(source: bytes) -> pl.DataFrame:
    frame = pl.read_csv(source, infer_schema=False)
    return frame.rename(lambda name: "_".join(name.lower().split()))
