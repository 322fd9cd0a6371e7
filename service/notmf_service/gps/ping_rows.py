"""From a table's rows to pings, with a count of those that are dropped and why."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from hashlib import blake2b

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.gps.ping_columns import PingColumns
from notmf_service.gps.ping_options import PingOptions
from notmf_service.gps.ping_positions import read_positions, refuse_other_systems
from notmf_service.readings import ReadOptions
from notmf_service.readings.formats.nested import MOST_FIELDS
from notmf_service.readings.names import listed, no_column
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import (
    SCALARS,
    Column,
    Document,
    MalformedRowsError,
    Table,
    is_tolerable,
    option,
)
from notmf_service.readings.timestamps import Clock
from notmf_service.zones import zone_named

PING_SCHEMA = pl.Schema(
    {
        "vehicle": pl.UInt64(),
        "time": pl.Int64(),
        "lon": pl.Float64(),
        "lat": pl.Float64(),
        "is_wanted": pl.Boolean(),
    }
)
"""`time` is in epoch milliseconds. `is_wanted` is false for the pings that fail `where`."""

_REPEATED_HOUR = "in the hour that clocks repeat"
_FAULTS = {
    "with no vehicle": pl.col("vehicle").is_null(),
    "with no time": pl.col("time").is_null(),
    "with no position": pl.col("lon").is_null() | pl.col("lat").is_null(),
    "at 0,0": (pl.col("lon") == 0) & (pl.col("lat") == 0),
    "off the globe": (pl.col("lon").abs() > 180) | (pl.col("lat").abs() > 90),
    _REPEATED_HOUR: pl.col("time") != pl.col("later_time"),
}
_ENOUGH_TO_JUDGE = 20
_FAR_DEGREES = 0.005


@dataclass(frozen=True)
class PingBatch:
    pings: pl.DataFrame
    """In `PING_SCHEMA`, and in the input's order."""
    dropped: Counter[str]
    """By a reason that reads well after a count, such as "at 0,0"."""
    warnings: list[str]
    read_as: str | None
    """Which columns were used. Only the first batch of a file says so."""


def vehicle_number(vehicle_id: str) -> int:
    """What stands for an id in a ping. It is the same in every process and release."""
    return int.from_bytes(blake2b(vehicle_id.encode(), digest_size=8).digest())


class PingReader:
    """Reads one document, whose pings belong to `vehicle` if it has no column of ids."""

    def __init__(
        self,
        document: Document,
        options: PingOptions,
        *,
        timezone: str,
        vehicle: str | None,
        received: datetime | None,
    ) -> None:
        if len(document.names) > MOST_FIELDS:
            raise InvalidInputError(f"The table has over {MOST_FIELDS:,} columns. Leave some out.")
        self._document, self._options, self._received = document, options, received
        self._columns = columns = PingColumns.among(document.names, options)
        self._vehicle = options.vehicle or vehicle
        self._tables = partial(document.tables, columns.names)
        given = vars(ReadOptions()) | vars(options)  # The clock also asks about periods.
        self._survey = Survey(self._tables, given, warnings=list(document.warnings))
        self._zone = options.timezone or ("UTC" if columns.is_utc else timezone)
        self._clock = Clock(zone_named(self._zone), self._survey)
        self._check_columns()

    def batches(self) -> Iterator[tuple[PingBatch, float]]:
        """Each chunk's pings, with the share of the document that has been read."""
        rows, malformed, warned, first_fault = 0, 0, 0, ""
        for number, whole in enumerate(self._tables()):
            table, frame = self._sound_rows(whole)
            rows += len(table.rows) + len(table.malformed)
            malformed += len(table.malformed)
            if table.malformed and not first_fault:
                first_fault = table.malformed[0]
                self._survey.warn(f"Left out as malformed. {first_fault}")
            if not is_tolerable(malformed, rows):
                more = f" {malformed:,} of {rows:,} rows cannot be read." if malformed > 1 else ""
                raise InvalidInputError(first_fault + more)
            pings, dropped = _without_faults(frame)
            dropped += Counter(malformed=len(table.malformed))
            self._check_pings(pings, dropped)
            warnings, warned = self._survey.warnings[warned:], len(self._survey.warnings)
            yield (
                PingBatch(pings, dropped, warnings, None if number else self._read_as()),
                whole.share,
            )

    def _check_columns(self) -> None:
        names = self._document.names
        if self._document.next_page and self._received is None:  # A feed sees to its own pages.
            self._survey.warn(self._document.next_page)
        if not self._columns.times:
            remedy = f"Name the column of times with {option('time_column')}."
            if self._received is None:
                raise no_column("timestamp", names, remedy)
            self._survey.warn(f"The pings have no time, and got that of their arrival. {remedy}")
        if not self._columns.ids and not self._options.vehicle:
            remedy = (
                f"Name the column of vehicles with {option('id_column')}, "
                f"or the only vehicle with {option('vehicle')}."
            )
            if self._vehicle is None:
                raise no_column("vehicle_id", names, remedy)
            self._survey.warn(f"The pings have no id, and count as one vehicle's. {remedy}")

    def _check_pings(self, pings: pl.DataFrame, dropped: Counter[str]) -> None:
        if dropped[_REPEATED_HOUR]:
            self._survey.warn(
                f"Some local times came twice in {self._zone}, when the clocks went back, so "
                "their pings were left out. Export the times in UTC or with an offset."
            )
        if len(pings) < _ENOUGH_TO_JUDGE:
            return
        # A sample is enough to show that the ids or the times are not what they seem.
        sample = pings.head(10_000)
        moved = pl.col("lon", "lat").diff().abs().over("vehicle", "time") > _FAR_DEGREES
        if 4 * sample.select(pl.any_horizontal(moved).sum()).item() > len(sample):
            raise InvalidInputError(
                "Many pings put one vehicle in several places at the same time. Name the column "
                f"of vehicles with {option('id_column')}, and the full time with "
                f"{option('time_column')}. The columns are {listed(self._document.names, 12)}."
            )
        is_snapshot = self._received or self._document.form == "GTFS Realtime"
        if not is_snapshot and sample["vehicle"].n_unique() == len(sample):
            self._survey.warn(
                f"{listed(self._columns.ids)} differs in every row, so it may not name vehicles. "
                f"Name their column with {option('id_column')}, or one with {option('vehicle')}."
            )

    def _read_as(self) -> str:
        zone = f"; local times in {self._zone}" if "timezone" in self._survey.consulted else ""
        return f"{self._document.form}: {self._columns}{zone}"

    def _sound_rows(self, table: Table) -> tuple[Table, pl.DataFrame]:
        """Each check rejects all the rows that fail it, so there are few rounds."""
        while True:
            try:
                return table, self._frame(table)
            except MalformedRowsError as error:
                table = table.without(error.wrong, str(error))

    def _frame(self, table: Table) -> pl.DataFrame:
        lon, lat = table.column(self._columns.lon), table.column(self._columns.lat)
        lons, lats = read_positions(lon, lat, self._survey)
        refuse_other_systems(lon, lat, lons, lats)
        time, later_time = self._times(table)
        return pl.DataFrame(
            {
                "vehicle": self._vehicles(table),
                "time": time,
                "later_time": later_time,
                "lon": lons,
                "lat": lats,
                "is_wanted": self._wanted(table),
            }
        )

    def _vehicles(self, table: Table) -> pl.Series:
        if not self._columns.ids:
            number = vehicle_number(self._vehicle or "")
            return pl.repeat(number, len(table.rows), dtype=pl.UInt64, eager=True)
        ids, *others = (_id_text(table.column(name)) for name in self._columns.ids)
        for part in others:
            ids = ids + "_" + part
        distinct = ids.drop_nulls().unique()
        numbers = pl.Series([vehicle_number(each) for each in distinct], dtype=pl.UInt64)
        return numbers.gather(ids.cast(pl.Enum(distinct)).to_physical())

    def _times(self, table: Table) -> tuple[pl.Series, pl.Series]:
        """The earlier and the later epoch milliseconds that each row may mean, or null."""
        columns = [table.column(name) for name in self._columns.times]
        if self._received and not columns:
            now = round(self._received.timestamp() * 1000)
            times = pl.repeat(now, len(table.rows), dtype=pl.Int64, eager=True)
            return times, times
        if not self._options.ignore_offsets and (instants := _plain_instants(columns)) is not None:
            return instants, instants
        text = columns[0].text(also=SCALARS, complaint="which is not a timestamp.")
        is_dated = text.fill_null("") != ""
        if len(columns) == 1:
            columns[0].refuse_any(
                text.str.contains(r"^\d+[./-]\d+[./-]\d+$"),
                f"which has no time of day. Give its column too with {option('time_column')}.",
            )
        dated, places = table.filter(is_dated), is_dated.arg_true()
        try:
            both = self._clock.both_instants([dated.column(each.name) for each in columns])
        except MalformedRowsError as error:
            raise MalformedRowsError(str(error), is_dated.scatter(places, error.wrong)) from None
        blank = pl.repeat(None, len(text), dtype=pl.Int64, eager=True)
        earlier, later = (blank.clone().scatter(places, each // 1000) for each in both)
        return earlier, later

    def _wanted(self, table: Table) -> pl.Series:
        is_wanted = pl.repeat(True, len(table.rows), eager=True)
        for condition in self._columns.conditions:
            column, is_id = table.column(condition.column), condition.column in self._columns.ids
            if condition.value in ("0", "1") and not is_id:
                column = _booleans_as_digits(column)
            is_wanted &= condition.holds(
                column, clock=self._clock, survey=self._survey, is_id=is_id
            )
        return is_wanted


def _without_faults(frame: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
    first_fault = pl.coalesce(pl.when(test).then(pl.lit(why)) for why, test in _FAULTS.items())
    faults = frame.select(first_fault).to_series()
    dropped = Counter(dict(faults.drop_nulls().value_counts().iter_rows()))
    return frame.filter(faults.is_null()).select(PING_SCHEMA.names()), dropped


def _id_text(column: Column) -> pl.Series:
    """pandas writes the id 7 as 7.0 once its column has a gap, so that is the same id."""
    complaint = "which is not a vehicle's id. Give every row a string or an integer."
    text = column.text(also=(int, float), complaint=complaint).str.strip_chars()
    column.refuse_any(
        text.str.contains(r"^\d[.,]\d+E\+\d\d$"),
        "which is an id that a spreadsheet has rounded. Export it again with the ids as text.",
    )
    return text.str.replace(r"^(\d+)\.0$", "$1").replace(["", "NaN"], None)


def _plain_instants(columns: Sequence[Column]) -> pl.Series | None:
    """Epoch milliseconds from zoned timestamps or epoch seconds, which need no parsing."""
    cells = columns[0].cells
    if len(columns) > 1 or isinstance(cells, list):
        return None
    if isinstance(cells.dtype, pl.Datetime):
        return cells.dt.epoch("ms") if cells.dtype.time_zone else None
    seconds = cells.cast(pl.Float64, strict=False)
    if seconds.null_count() == cells.null_count() and seconds.is_between(1e9, 2e9).all():
        return (seconds * 1e6).round().cast(pl.Int64) // 1000
    return None


def _booleans_as_digits(column: Column) -> Column:
    text = column.text(also=SCALARS, complaint="which `where` cannot test. Pick another column.")
    return replace(column, cells=text.str.to_lowercase().replace({"true": "1", "false": "0"}))
