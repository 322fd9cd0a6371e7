"""Local files of any size as batches of readings."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from notmf_service.errors import InvalidInputError
from notmf_service.readings.batch import Batch, BatchReader
from notmf_service.readings.formats.source import Source
from notmf_service.readings.identification import UNIDENTIFIED, Identification
from notmf_service.readings.options import ReadOptions
from notmf_service.units import Unit


@dataclass(frozen=True)
class Stated:
    """What the options, or else the file's layout, say. None where neither does."""

    unit: Unit | None
    timezone: str | None
    has_counts: bool
    has_lanes: bool
    has_travel_times: bool


def scan_readings(
    paths: Sequence[Path],
    options: ReadOptions,
    *,
    timezone: str,
    unit: Unit,
    identification: Identification = UNIDENTIFIED,
    step_minutes: int = 60,
    on_progress: Callable[[float], None] | None = None,
) -> Iterator[Batch]:
    """The readings that `read_readings` gives for each file, in chunks of bounded size.

    Matrices and undated tables follow one another in time. `on_progress` gets the share done,
    from 0 to 1.
    """
    report = on_progress or (lambda _: None)
    sizes = [max(1, path.stat().st_size) for path in paths]
    steps, done, total = 0, 0, sum(sizes)
    for path, size in zip(paths, sizes, strict=True):
        reader = BatchReader(
            Source(path), options, timezone, unit, identification, steps, None, step_minutes
        )
        named = f"{path}: " if len(paths) > 1 else ""
        with _naming(path):
            for batch, share in reader.batches():
                yield replace(batch, warnings=[named + warning for warning in batch.warnings])
                report((done + share * size) / total)
        steps, done = steps + reader.steps, done + size


def stated_defaults(
    origin: Path | bytes, options: ReadOptions, identification: Identification = UNIDENTIFIED
) -> Stated:
    source = Source(origin, None if isinstance(origin, Path) else 2**30)
    received = None if isinstance(origin, Path) else datetime.now(UTC)  # Bytes are a message.
    reader = BatchReader(source, options, given_identification=identification, received=received)
    with _naming(origin):
        layout = reader.layout
        is_vendors = not options.unit and layout.published.unit == "m/s"  # No city thinks in it.
        return Stated(
            None if is_vendors else layout.unit,
            reader.stated_zone,
            bool(reader.count_column),
            bool(layout.lanes),
            bool(layout.seconds_per_unit),
        )


@contextmanager
def _naming(origin: Path | bytes) -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        if isinstance(origin, bytes):
            raise
        raise InvalidInputError(f"{origin}: {error}") from error
