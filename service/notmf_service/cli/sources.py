"""The files named on a command line, as screened readings."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from pydantic import ValidationError

from notmf_service.cli.backlog import Backlog
from notmf_service.cli.options import bad_option
from notmf_service.cli.output import warn
from notmf_service.errors import InvalidInputError
from notmf_service.osm.extract import map_format
from notmf_service.osm.segments import RoadMap, read_map
from notmf_service.readings import (
    UNIDENTIFIED,
    Identification,
    ReadOptions,
    TableOptions,
    scan_readings,
    stated_defaults,
)
from notmf_service.readings.files import Stated
from notmf_service.roads.sources import read_segments
from notmf_service.schemas import SkipReason
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid
from notmf_service.steps.screening import END_OF_TIME, resolve_repeats, screen


@dataclass(frozen=True)
class Tally:
    taken: int = 0
    skipped: Counter[SkipReason] = field(default_factory=Counter)
    replaced: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.taken + other.taken, self.skipped + other.skipped, self.replaced + other.replaced
        )

    def __str__(self) -> str:
        counts = f"Readings: {self.taken:,} taken, {self.skipped.total():,} skipped"
        reasons = ", ".join(
            f"{rows:,} {reason}" for reason, rows in sorted((+self.skipped).items())
        )
        replaced = f" {self.replaced:,} of those taken were replaced." if self.replaced else ""
        return (f"{counts} ({reasons})." if reasons else f"{counts}.") + replaced


_INSTANT = pl.Datetime("us", "UTC")
_SAMPLED_ROWS = 100_000


@dataclass(frozen=True)
class SegmentsSource:
    content: bytes | RoadMap
    options: TableOptions
    identification: Identification

    @staticmethod
    def read(path: Path, given: ReadOptions) -> "SegmentsSource":
        """A table is read in the readings' code page, and by their id columns if it has no id."""
        with _reading(path):
            if map_format(path):
                road_map = read_map(path)
                return SegmentsSource(road_map, TableOptions(), road_map.identification)
            content = path.read_bytes()
        is_utf8 = content.decode(errors="ignore").encode() == content
        options = TableOptions(encoding=None if is_utf8 else given.encoding)
        refusals = []
        for each in options, options.model_copy(update={"id_column": given.id_column}):
            try:
                return SegmentsSource(content, each, read_segments(content, each).identification)
            except InvalidInputError as error:
                refusals.append(error)
        raise InvalidInputError(f"{path}: {refusals[0]}")


@dataclass(frozen=True)
class Sources:
    files: Sequence[Path]
    options: ReadOptions
    segments: SegmentsSource | None = None
    stored_lengths: Identification = UNIDENTIFIED
    """The network's own, for travel times that come with no segments file."""

    def stated_settings(self, **flags: object) -> NetworkSettings:
        """With the unit and zone that the options state, or else the first file's layout.

        Averaging is harmonic if any file holds travel times.
        """
        given = {name: value for name, value in flags.items() if value is not None}
        try:
            settings = NetworkSettings.model_validate(given)
        except ValidationError as error:
            raise bad_option(error) from error
        stated = self._stated[0] if self.files else self.options
        averaging = "harmonic" if self.has_travel_times else None
        named = {"timezone": stated.timezone, "unit": stated.unit, "averaging": averaging}
        return settings.model_copy(update={key: value for key, value in named.items() if value})

    def usable(
        self, settings: NetworkSettings, *, on_progress: Callable[[float], None] | None = None
    ) -> Iterator[tuple[pl.DataFrame, Tally]]:
        """What a network with these settings could use, a bounded part at a time.

        How the files were read, and what looks wrong with them, is said on stderr.
        """
        parts, has_warned = self._screened(settings, on_progress), False
        if self.options.repeats == "mean" or any(each.has_lanes for each in self._stated):
            parts = _in_whole_steps(parts, Grid.of(settings))
        for screened, tally in parts:
            readings, replaced, warnings = resolve_repeats(
                screened, self.options.repeats, averaging=settings.averaging
            )
            if warnings and not has_warned:
                has_warned = True
                warn(warnings)
            yield readings, tally + Tally(replaced=replaced)

    def _screened(
        self, settings: NetworkSettings, on_progress: Callable[[float], None] | None
    ) -> Iterator[tuple[pl.DataFrame, Tally]]:
        columns: dict[str, pl.DataType] = {
            "segment_id": pl.String(),
            "timestamp": _INSTANT,
            "speed": pl.Float64(),
        }
        if any(each.has_counts for each in self._stated):
            columns["count"] = pl.Float64()
        if any(each.has_lanes for each in self._stated):
            columns["lane"] = pl.String()
        said = None
        for batch in scan_readings(
            self.files,
            self.options,
            timezone=settings.timezone,
            unit=settings.unit,
            identification=self.identification,
            step_minutes=settings.step_minutes,
            on_progress=on_progress,
        ):
            if batch.read_as not in (None, said):
                print(said := batch.read_as, file=sys.stderr)
            warn(batch.warnings)
            readings, skipped = screen(batch.readings, settings, END_OF_TIME)
            skipped.update(filtered=batch.filtered, malformed=batch.malformed)
            alike = readings.match_to_schema(columns, missing_columns="insert")
            yield alike, Tally(len(readings), skipped)

    @cached_property
    def _stated(self) -> list[Stated]:
        return [stated_defaults(file, self.options, self.identification) for file in self.files]

    @property
    def has_travel_times(self) -> bool:
        return any(each.has_travel_times for each in self._stated)

    @property
    def identification(self) -> Identification:
        return self.segments.identification if self.segments else self.stored_lengths


def _in_whole_steps(
    parts: Iterable[tuple[pl.DataFrame, Tally]], grid: Grid
) -> Iterator[tuple[pl.DataFrame, Tally]]:
    """The lanes of one reading may lie far apart, or in several files."""
    with TemporaryDirectory(prefix="notmf-lanes-") as scratch:
        backlog = Backlog(Path(scratch), grid)
        for readings, tally in parts:
            backlog.add(readings)
            yield readings.clear(), tally
        for _, chunks in groupby(backlog.drain(), lambda rows: grid.step_of(rows["timestamp"][0])):
            yield pl.concat(chunks), Tally()


@contextmanager
def open_sources(
    files: Sequence[Path], options: ReadOptions, *, segments: Path | None
) -> Iterator[Sources]:
    with TemporaryDirectory(prefix="notmf-pipes-") as scratch:
        paths = [
            _rereadable(file, Path(scratch, f"{n}-{file.name}")) for n, file in enumerate(files)
        ]
        yield Sources(paths, options, SegmentsSource.read(segments, options) if segments else None)


def noting_finer_readings(
    parts: Iterable[tuple[pl.DataFrame, Tally]], settings: NetworkSettings
) -> Iterator[tuple[pl.DataFrame, Tally]]:
    """Pass the parts on, and then say if several of a segment's readings share each step."""
    minutes, step = 0.0, settings.step_minutes
    for readings, tally in parts:
        minutes = minutes or _usual_interval(readings)
        yield readings, tally
    if 0 < minutes <= step / 2 and step > 5:
        finest = min(s for s in (5, 10, 15, 20, 30) if s >= round(minutes))
        print(
            f"Readings come about every {minutes:.2g} min, and are averaged into steps of "
            f"{step}. To forecast at their pace, use --step-minutes {finest} from the start.",
            file=sys.stderr,
        )


def _usual_interval(readings: pl.DataFrame) -> float:
    """The median of the minutes between a segment's readings, or 0 if none has two."""
    gaps = pl.col("timestamp").sort().diff().dt.total_seconds().over("segment_id")
    seconds = readings.head(_SAMPLED_ROWS).select(gaps.filter(gaps > 0).median()).item()
    return float(seconds or 0) / 60


def _rereadable(file: Path, spare: Path) -> Path:
    """Understanding a file takes more than one pass, so a pipe is first copied to `spare`."""
    is_stdin = file == Path("-")
    with _reading(file), nullcontext(sys.stdin.buffer) if is_stdin else file.open("rb") as content:
        if not is_stdin and file.is_file():
            return file
        with spare.open("wb") as copy:
            shutil.copyfileobj(content, copy)
    return spare


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInputError(f"Cannot read {path}: {error.strerror}.") from error
