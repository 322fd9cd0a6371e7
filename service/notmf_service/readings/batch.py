"""From bytes to a batch of readings: format, layout, row filter, then ids, speeds and instants."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, reduce
from operator import add
from statistics import mode

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings import elapsed, guesses, plausibility, wide
from notmf_service.readings.conditions import Condition
from notmf_service.readings.flows import WEIGHT, with_flows
from notmf_service.readings.formats import identification_in, open_document
from notmf_service.readings.formats.source import Source
from notmf_service.readings.identification import UNIDENTIFIED, Identification
from notmf_service.readings.layout import Layout, vocabulary
from notmf_service.readings.names import listed
from notmf_service.readings.options import ReadOptions
from notmf_service.readings.segment_ids import read_segment_ids
from notmf_service.readings.side_tables import read_identification
from notmf_service.readings.speeds import is_placeholder, read_counts, read_speeds
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import (
    SCALARS,
    Column,
    MalformedRowsError,
    Table,
    is_tolerable,
    option,
)
from notmf_service.readings.timestamps import Clock
from notmf_service.schemas import Choice, ReadAs
from notmf_service.units import Unit, conversion
from notmf_service.zones import zone_named

_ROW_BYTES = 16  # a timestamp and a speed, however short their text was
_REASONS_SHOWN = 3
_TIDY = ReadOptions()
_NO_READINGS = pl.DataFrame(
    schema={"segment_id": pl.String, "timestamp": pl.Datetime("us", "UTC"), "speed": pl.Float64}
)


@dataclass(frozen=True)
class Batch:
    """Readings as understood, before any is screened."""

    readings: pl.DataFrame
    """`segment_id`, `timestamp` (UTC) and `speed` (null where missing), in the input's order.

    `count` and `lane` follow if the input has them.
    """
    filtered: int = 0
    """How many rows `where` dropped."""
    malformed: int = 0
    timestamp: datetime | None = None
    """A columnar batch's own timestamp, which it has even with no readings."""
    read_as: ReadAs | None = None
    warnings: list[str] = field(default_factory=list)
    has_travel_times: bool = False
    """Whether the speeds were worked out from travel times."""


def read_readings(
    source: bytes,
    options: ReadOptions = _TIDY,
    *,
    timezone: str = "UTC",
    unit: Unit = "km/h",
    identification: Identification = UNIDENTIFIED,
    limit: int = 2**30,
    received: datetime | None = None,
    step_minutes: int = 60,
) -> Batch:
    """Read a body in any format, for a network that has this `timezone` and `unit`.

    `limit` caps the bytes unpacked. `received` dates a reply that has no time of its own.
    `step_minutes` is the interval of undated rows, unless the options state another.
    Raises InvalidInputError for anything that is not understood.
    """
    body = Source(source, limit)
    reader = BatchReader(body, options, timezone, unit, identification, 0, received, step_minutes)
    batches, rows = [], 0
    for batch, _ in reader.batches():
        batches.append(batch)
        rows += len(batch.readings)
        body.refuse_beyond_limit(rows * _ROW_BYTES)
    return replace(
        batches[-1],
        readings=pl.concat(batch.readings for batch in batches[:-1] or batches),
        filtered=sum(batch.filtered for batch in batches),
        malformed=sum(batch.malformed for batch in batches),
    )


@dataclass(frozen=True)
class BatchReader:
    """Reads one file, for a network that has this `timezone` and `unit`."""

    source: Source
    options: ReadOptions
    timezone: str = "UTC"
    unit: Unit = "km/h"
    given_identification: Identification = UNIDENTIFIED
    steps_before: int = 0
    received: datetime | None = None
    step_minutes: int = 60
    _clocks: dict[str, Clock] = field(default_factory=dict)

    @cached_property
    def layout(self) -> Layout:
        words = vocabulary(self.options)
        document = open_document(self.source, self.options, words, steps_before=self.steps_before)
        return Layout(document, self.options, has_arrival=self.received is not None)

    @property
    def steps(self) -> int:
        """How many a matrix or an undated table has, once it is read. The next file's follow."""
        is_series = self.layout.segments or self.options.period_minutes
        return self.layout.document.steps or (self._undated.steps if is_series else 0)

    @property
    def count_column(self) -> str | None:
        layout = self.layout
        is_by_flow = layout.flows and layout.flows[0] and not self.options.count_column
        return WEIGHT if is_by_flow else layout.count

    @cached_property
    def stated_zone(self) -> str | None:
        return self.layout.timezone or (mode(self._zones.values()) if self._zones else None)

    def batches(self) -> Iterator[tuple[Batch, float]]:
        """Each chunk's readings, with the share of the file read so far.

        One more comes last, with no readings, to say how the file was read.
        """
        stated = self.layout.document.timestamp
        timestamp = None if stated is None else self._clock().instant(stated)
        rows, malformed, reasons = 0, 0, list[str]()
        counted = list[str]()
        for whole in self._tables():
            is_undated = self._has_a_row_for_each_step
            table, readings = self._sound_rows(self._numbered(whole) if is_undated else whole)
            if not rows and len(readings):
                counted = self._review(readings)
            if counted:
                readings = readings.filter(~pl.col("segment_id").is_in(counted))
            filtered = len(whole.rows) + len(whole.malformed) - len(readings) - len(table.malformed)
            rows += len(readings) + len(table.malformed)
            malformed += len(table.malformed)
            reasons = list(dict.fromkeys([*reasons, *table.malformed]))[:_REASONS_SHOWN]
            if not is_tolerable(malformed, rows, width=len(self.layout.segments) or 1):
                more = f" {malformed:,} of {rows:,} rows cannot be read." if malformed > 1 else ""
                raise InvalidInputError(reasons[0] + more)
            yield Batch(readings, filtered, len(table.malformed)), whole.share
        warnings = [f"Left out as malformed. {reason}" for reason in reasons]
        warnings += [*self.layout.document.warnings, *self.layout.doubts(), *self._survey.warnings]
        if self.layout.document.next_page and not self.received:  # A feed sees to its own pages.
            warnings.append(self.layout.document.next_page)
        warnings += guesses.unused_options(self.layout, self._survey) if rows else []
        read_as = guesses.read_as(
            self.layout,
            self._survey,
            unit=Choice.of(self.layout.unit or self.unit, bool(self.layout.unit)),
            timezone=Choice.of(self._zone, bool(self.stated_zone)),
        )
        has_travel_times = bool(self.layout.seconds_per_unit)
        yield Batch(_NO_READINGS, 0, 0, timestamp, read_as, warnings, has_travel_times), 1.0

    def _review(self, readings: pl.DataFrame) -> list[str]:
        """Warn of what looks wrong in the first readings. Returns the columns that hold counts."""
        survey, factor = self._survey, conversion(self.layout.unit or self.unit, self.unit)
        survey.warnings += plausibility.doubts(
            readings,
            factor=factor,
            zone=zone_named(self.stated_zone or self.timezone),
            has_offsets="timezone" not in survey.consulted,
        )
        if counted := wide.counted(readings, factor=factor) if self.layout.segments else []:
            survey.warn(f"{listed(counted, 10)} were left out, as they hold counts, not speeds.")
        return counted

    def _numbered(self, table: Table) -> Table:
        """An undated table's rows follow one another in time, from the stated start."""
        layout = self.layout
        series = [] if layout.segments else [*layout.ids, *layout.lanes]
        table = self._undated.numbered(table, series)
        if layout.ids and series and self._undated.steps > 1 and not self.options.period_minutes:
            raise InvalidInputError(
                "The file has no times, and several rows for one id. If each is a later time, "
                f"give their interval with {option('period_minutes')}. If they measure the same "
                f"traffic, set {option('repeats')} to mean."
            )
        return table

    def _tables(self) -> Iterator[Table]:
        layout = self.layout
        for table in layout.document.tables(layout.columns):
            if layout.segments:
                yield from wide.lengthen(table, layout.segments, layout.times)
            elif layout.flows:
                (flow, kind), site = layout.flows, [*layout.ids, *layout.times]
                yield with_flows(table, site, layout.speed, flow, layout.count, kind)
            else:
                yield table

    def _sound_rows(self, table: Table) -> tuple[Table, pl.DataFrame]:
        """Each check rejects all the rows that fail it, so there are few rounds."""
        untested = list(self.layout.conditions)
        if self.options.missing and self.layout.times and not self.layout.has_elapsed_times:
            time = table.column(self.layout.times[0])
            table = table.filter(~is_placeholder(time, self.options.missing))
        while True:
            try:
                while untested:
                    table = self._meeting(untested[0], table)
                    del untested[0]
                return table, self._readings(table)
            except MalformedRowsError as error:
                table = table.without(error.wrong, str(error))

    def _meeting(self, condition: Condition, table: Table) -> Table:
        column, is_id = table.column(condition.column), condition.column in self.layout.ids
        clock, survey = self._clock(), self._survey
        return table.filter(condition.holds(column, clock=clock, survey=survey, is_id=is_id))

    def _readings(self, table: Table) -> pl.DataFrame:
        layout, more = self.layout, {}
        ids, speeds = self._ids(table), read_speeds(table, layout, self._survey, unit=self.unit)
        if layout.ids and (layout.has_elapsed_times or not layout.times):
            # With no date to lack, a spreadsheet's sums would pass for a segment's readings.
            is_sum = ids.str.contains(r"(?i)^((grand )?totals?|sum):?$")
            table.column(layout.ids[0]).reject(is_sum, "which is a row of sums. Remove it.")
        if count := self.count_column:
            column, is_stated = table.column(count), layout.is_count_stated
            more["count"] = read_counts(column, self._survey, is_stated=is_stated)
            speeds = speeds.set(more["count"].eq_missing(0), None)
        if layout.lanes:
            more["lane"] = reduce(add, (_lane(table.column(name)) for name in layout.lanes))
        if layout.seconds_per_unit:
            self._identification.require(
                Column(layout.ids[0] if layout.ids else "", ids, table.rows)
            )
        # Times come after all else that can reject a row, as the clock remembers those it has seen.
        series = ids + more["lane"] if layout.lanes else ids
        instants = self._instants(table, ids, series)
        self._refuse_bare_dates(table, series, instants)
        if layout.seconds_per_unit:
            hours = speeds.set(speeds <= 0, None) * layout.seconds_per_unit / 3600
            speeds = self._identification.miles(ids, instants) / hours
            speeds = speeds * conversion("mph", self.unit)
        elif (layout.unit or self.unit) != self.unit:
            speeds = speeds * conversion(layout.unit or self.unit, self.unit)
        return pl.DataFrame({"segment_id": ids, "timestamp": instants, "speed": speeds, **more})

    def _ids(self, table: Table) -> pl.Series:
        layout, segment = self.layout, self.options.segment
        if layout.ids:
            columns = [table.column(name) for name in layout.ids]
            of_lines = bool(layout.published.records or self.options.id_column)
            ids = read_segment_ids(columns, of_lines=of_lines)
            if not segment:
                return ids
            if ids.n_unique() > 1:
                raise InvalidInputError(
                    f"{listed(layout.ids)} has several ids, so the file does not hold one sensor. "
                    f"Leave out {option('segment')}."
                )
        return pl.repeat(segment, len(table.rows), dtype=pl.String, eager=True)

    def _instants(self, table: Table, ids: pl.Series, series: pl.Series) -> pl.Series:
        survey, columns = self._survey, [table.column(name) for name in self.layout.times]
        if self.layout.has_elapsed_times:
            seconds = elapsed.seconds_in(columns[0], survey, self.step_minutes)
            return elapsed.after(self._moment, seconds)
        if self._has_a_row_for_each_step and self.steps_before + self._undated.steps > 1:
            step = elapsed.step_seconds(survey, self.step_minutes)
            steps = pl.Series(table.cells[elapsed.STEP]) + self.steps_before
            return elapsed.after(self._moment, steps * step)
        if not columns:
            return pl.repeat(self._moment, len(ids), dtype=pl.Datetime("us", "UTC"), eager=True)
        try:
            return self._stamped(columns, ids, series)
        except MalformedRowsError as error:
            first = columns[0].cells[error.wrong.arg_true()[0]]
            remedy = (
                f"If it counts seconds or steps, give the time of 0 with {option('start')}."
                if len(columns) == 1 and elapsed.is_elapsed([first])
                else ""
            )
            idle = f"If it stands for no reading, name it with {option('missing')}."
            said = " ".join(filter(None, [str(error), remedy, idle]))
            raise MalformedRowsError(said, error.wrong) from None

    def _stamped(self, columns: list[Column], ids: pl.Series, series: pl.Series) -> pl.Series:
        if not self._zones or ids.is_empty():
            return self._clock().instants(columns, series)
        zones = ids.replace_strict(self._zones, default=self.stated_zone)
        instants = self._clock().instants(columns, series)
        for zone in set(zones.unique()) - {self._zone}:
            instants = self._clock(zone).instants(columns, series).zip_with(zones == zone, instants)
        return instants

    def _refuse_bare_dates(self, table: Table, series: pl.Series, instants: pl.Series) -> None:
        """A date is not the whole time if the hour lies beside it, or if it repeats."""
        layout = self.layout
        if not layout.unused_times or self.options.repeats or series.is_empty():
            return
        column = table.column(layout.times[0])
        text = column.text(also=SCALARS, complaint="which is not a timestamp.")
        is_bare = text.str.contains(r"^\d+[./-]\d+[./-]\d+$")
        is_midnight = is_bare | text.str.contains(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$")
        is_wrong = is_bare & layout.has_unused_hour
        if is_midnight.all():
            is_wrong |= pl.DataFrame({"series": series, "instant": instants}).is_duplicated()
        column.refuse_any(
            is_wrong,
            f"which has no time of day. If that is in {listed(layout.unused_times[:1])}, "
            f"give both columns with {option('time_column')}.",
        )

    def _clock(self, zone: str | None = None) -> Clock:
        zone = zone or self._zone
        if zone not in self._clocks:
            self._clocks[zone] = Clock(zone_named(zone), self._survey)
        return self._clocks[zone]

    @cached_property
    def _has_a_row_for_each_step(self) -> bool:
        options, layout = self.options, self.layout
        is_series = options.period_minutes or layout.segments or not options.repeats
        return bool(options.start and is_series and not layout.times)

    @cached_property
    def _undated(self) -> elapsed.UndatedRows:
        return elapsed.UndatedRows(self._survey)

    @property
    def _zone(self) -> str:
        # Uber's files are loaded with their city's zone, which must not shift their UTC column.
        is_utc = self.layout.times == ("utc_timestamp",)
        return "UTC" if is_utc else self.stated_zone or self.timezone

    @property
    def _zones(self) -> dict[str, str]:
        """NPMRDS gives each segment's readings in that segment's own zone."""
        return {} if self.layout.timezone else self._identification.zones

    @cached_property
    def _moment(self) -> datetime:
        if start := self._survey.consult("start"):
            return self._clock().instant(start)
        if not self.received:
            self._survey.warn(
                "The reply has no time, and was given the current minute. "
                f"Give that of an older one with {option('start')}."
            )
        elif not self.layout.published.is_undated:
            self._survey.warn(
                "The rows have no time, and got that of their arrival. "
                f"If a column holds their time, name it with {option('time_column')}."
            )
        return self.received or datetime.now(UTC).replace(second=0, microsecond=0)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._tables, vars(self.options), self.layout.published.date_order)

    @cached_property
    def _identification(self) -> Identification:
        """A download's own outranks any other, as its lengths are those of its readings."""
        inside = identification_in(self.source)
        return read_identification(inside) if inside else self.given_identification


def _lane(column: Column) -> pl.Series:
    return "/" + column.text(also=SCALARS, complaint="which is not a lane.").fill_null("")
