"""The files named on a command line, as screened readings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from notmf_service.cli.tally import Tally
from notmf_service.errors import InvalidInputError
from notmf_service.readings import ReadOptions, scan_readings, stated_defaults
from notmf_service.segments import read_segments
from notmf_service.settings import NetworkSettings
from notmf_service.steps.screening import screen

# Only the service's clock can tell that a reading lies in the future.
_END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Catalog:
    """A segments file, and the lengths in miles that it gives."""

    content: bytes
    lengths: dict[str, float]

    @staticmethod
    def read(path: Path) -> "Catalog":
        try:
            content = path.read_bytes()
            measured = read_segments(content).select("segment_id", "miles").drop_nulls()
        except OSError as error:
            raise InvalidInputError(f"Cannot read {path}: {error.strerror}.") from error
        except InvalidInputError as error:
            raise InvalidInputError(f"{path}: {error}") from error
        return Catalog(content, dict(measured.iter_rows()))


@dataclass(frozen=True)
class Sources:
    files: Sequence[Path]
    options: ReadOptions
    catalog: Catalog | None = None

    @staticmethod
    def of(files: Sequence[Path], options: ReadOptions, *, segments: Path | None) -> "Sources":
        return Sources(files, options, Catalog.read(segments) if segments else None)

    def stated_settings(self) -> NetworkSettings:
        """The unit and zone that the options state, or else the first file's layout."""
        stated = stated_defaults(self.files[0], self.options) if self.files else self.options
        named = {"timezone": stated.timezone, "unit": stated.unit}
        return NetworkSettings.model_validate({key: value for key, value in named.items() if value})

    def usable(
        self, settings: NetworkSettings, *, on_progress: Callable[[float], None] | None = None
    ) -> Iterator[tuple[pl.DataFrame, Tally]]:
        """What a network with these settings could use, a bounded part at a time."""
        for batch in scan_readings(
            self.files,
            self.options,
            timezone=settings.timezone,
            unit=settings.unit,
            lengths=(self.catalog and self.catalog.lengths) or None,
            on_progress=on_progress,
        ):
            readings, skipped = screen(batch.readings, settings, _END_OF_TIME)
            skipped["filtered"] += batch.filtered
            yield readings, Tally(len(readings), skipped)
