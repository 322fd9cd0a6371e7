"""Which columns hold the id, the time and the speed, and what the file says of unit and zone."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings import elapsed, wide
from notmf_service.readings.conditions import Condition
from notmf_service.readings.flags import QualityFlag, flags_among, is_count, may_be_flag
from notmf_service.readings.formats.unsupported import MAP_MATCHING
from notmf_service.readings.lines import id_columns, point_columns
from notmf_service.readings.names import (
    ANY_UNIT,
    FEW_NAMES,
    MOST_SEARCHED,
    endings,
    find,
    is_another_measure,
    key,
    like,
    listed,
    matching,
    no_column,
    unit_in,
    without_position,
    words,
)
from notmf_service.readings.options import ReadOptions
from notmf_service.readings.publishers import PEMS, PEMS_ROW, PUBLISHED, Published, recognized
from notmf_service.readings.spellings import is_dated
from notmf_service.readings.table import Document, Vocabulary, option, quoted
from notmf_service.units import Unit

_ID = "segment|(segment|link|sensor|detector|unique|xd)id|tmc(code)?"
_OTHER_ID = "(station|site|road|entity)id|sensor|detector|station|link|codigo"
_SPEED = f"speed(in)?({ANY_UNIT})?(mean)?"
_OTHER_SPEED = (
    f"(avg|average|mean|current|traffic){_SPEED}|speed(avg|average|value)"
    "|velocidad|vitesse|geschwindigkeit|snelheid"
)
_VEHICLES = "(vehicle|veh|lane)?(count|volume|flow(rate)?)|vol|(num|n)?vehicles"
_STAMP = "(utc)?(timestamp|datetime)(utc|local)?|ds"
_DATE = "date|day|datum|tag|timestampdate"
_TIME = "(time|hour)(ofday|utc|local)?|hr|stunde|uhrzeit|zeit|timestamptime"
_TRAVEL_TIME = "(avg|average|mean|current)?(travel|journey)time(in)?"
_SECONDS_IN = {"s|secs?|seconds": 1, "mins?|minutes": 60}
_TIMED_TRAVEL = f"{_TRAVEL_TIME}({'|'.join(_SECONDS_IN)})"
_LANE = (
    "lane(id|no|nr|num|number|index|name)?|(vehicle|veh)(class|type|category)(id)?|class"
    "|spur|fahrstreifen|rijstrook|voie|carril"
)
_PART_OF_A_DAY = re.compile("time|period|interval|hour|minute|epoch|slot|stunde|uhrzeit")
_FAMILIAR = re.compile("|".join([_ID, _SPEED, _STAMP, _DATE, _TIME, _TIMED_TRAVEL]))
_ESSENTIAL = re.compile("|".join([_SPEED, _OTHER_SPEED, _TIMED_TRAVEL, "traveltimeduration"]))
_PUBLISHED_KEYS = {key(name) for each in PUBLISHED if not each.records for name in each.columns}
_RECORDS = list(dict.fromkeys(each.records for each in PUBLISHED if each.records))
_TIDY = {"segmentid", "timestamp", "speed", "count"}
_UNPUBLISHED = Published("")
_recognized = lru_cache(maxsize=64)(recognized)
_SPEED_CELL = re.compile(r"\s*1?\d{1,2}([.,]\d+)?\s*")  # A number under 200.
_Resemblance = Callable[[str, Sequence[str]], bool]


def _could_be_times(_name: str, cells: Sequence[str]) -> bool:
    return any(map(is_dated, cells))


def _could_be_speeds(name: str, cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(_SPEED_CELL.fullmatch, cells)) and not is_another_measure(name)


def _has_epoch_times(columns: dict[str, list[Any]]) -> bool:
    cells = (str(cell) for column in columns.values() for cell in column)
    return any(re.fullmatch(r"1[5-9]\d{8}(\d{3})*(\.\d+)?", cell) for cell in cells)


def vocabulary(options: ReadOptions) -> Vocabulary:
    named = {key(name) for name in (*options.id_column, *options.time_column) if "#" not in name}
    speed = {key(options.speed_column)} if options.speed_column else set()
    known = _PUBLISHED_KEYS | named | {each for each in speed if not each.isdigit()}

    def is_essential(name: str) -> bool:
        keys = endings(name)
        return not speed.isdisjoint(keys) if speed else any(map(_ESSENTIAL.fullmatch, keys))

    return Vocabulary(
        lambda name: key(name) in known or bool(_FAMILIAR.fullmatch(key(name))),
        is_essential,
        _RECORDS,
    )


@dataclass(frozen=True)
class Layout:
    """Columns are named as the file spells them. An option outranks the file's own word."""

    document: Document
    options: ReadOptions
    has_arrival: bool = False
    """Whether the time at which it came is known, to date rows that have none."""

    @cached_property
    def published(self) -> Published:
        if self.document.first_row is not None:
            is_pems = re.fullmatch(PEMS_ROW, self.document.first_row) and len(self._names) >= 12
            return PEMS if is_pems else _UNPUBLISHED
        return _recognized(tuple(self._names), self.options.speed_column) or _UNPUBLISHED

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(
            replace(condition, column=find(condition.column, self._names, setting="where"))
            for condition in map(Condition.parse, self.options.where)
        )

    @cached_property
    def times(self) -> tuple[str, ...]:
        """Empty for rows that are dated by a stated start, or by their arrival."""
        if self.published.is_undated and not self.options.time_column:
            return ()
        return self._found(self.options.time_column or self._likely_times(), "time_column")

    @cached_property
    def has_elapsed_times(self) -> bool:
        """Whether the one column of times counts from the stated start."""
        if not self.options.start or len(self.times) != 1:
            return False
        return elapsed.is_elapsed(self._first_cells(self.times, 20).get(self.times[0], []))

    @cached_property
    def segments(self) -> tuple[str, ...]:
        """The columns of a wide table that each hold a segment's speeds."""
        options = self.options
        is_long = options.id_column or options.speed_column or options.segment or self.published.ids
        if is_long or not (self.document.has_header or self._is_bare_matrix):
            return ()
        return wide.segment_columns(self._names, self._taken)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        """Empty in the file of one sensor."""
        if self.segments:
            return (wide.ID,)
        wanted = self.options.id_column or self.published.ids or self._likely_ids()
        return id_columns(wanted, self._names)

    @cached_property
    def speed(self) -> str:
        if self.segments:
            return wide.SPEED
        wanted = self.options.speed_column or self.published.speed or self._likely_speed()
        return find(wanted, self._names, setting="speed_column")

    @cached_property
    def seconds_per_unit(self) -> int | None:
        """Where the column of speeds holds travel times."""
        name = without_position(self.speed)
        if self.published.travel_seconds and matching(self.published.travel_seconds, [name]):
            return 1
        if not like(f"{_TRAVEL_TIME}.*", [name]) or "speed" in key(name):
            return None
        for spellings, seconds in _SECONDS_IN.items():
            if like(f"{_TRAVEL_TIME}({spellings})", [name]):
                return seconds
        raise InvalidInputError(
            f"{quoted(self.speed)} holds travel times, in no stated unit. "
            "Rename it to travel_time_seconds or travel_time_minutes."
        )

    @cached_property
    def count(self) -> str | None:
        if wanted := self.options.count_column:
            if self.segments:
                raise InvalidInputError(
                    f"A table with a column for each segment takes no {option('count_column')}."
                )
            return find(wanted, self._names, setting="count_column")
        found = self._spare(key(self.published.count or "count"))
        # Lanes are averaged by their traffic, and one with no vehicles has no speed.
        found = found or (self._spare(_VEHICLES) if self.lanes and not self.flows else ())
        if len(found) > 1:
            parent = self.speed.rpartition(".")[0]
            found = tuple(name for name in found if name.rpartition(".")[0] == parent)
        return found[0] if len(found) == 1 else None

    @cached_property
    def flows(self) -> tuple[str | None, str | None] | None:
        """The columns of flows and of vehicle types, where each measure has a row of its own."""
        if not self.published.flow:
            return None
        flow, kind = (like(key(name), self._names) for name in (self.published.flow, "vehicleType"))
        return next(iter(flow), None), next(iter(kind), None)

    @property
    def is_count_stated(self) -> bool:
        """False for a column that is only called `count`, and may hold something else."""
        return bool(self.options.count_column) or self.document.timestamp is not None

    @cached_property
    def lanes(self) -> tuple[str, ...]:
        """The columns that tell the lanes or vehicle classes of one segment apart."""
        return () if self.options.repeats else self._spare("|".join(self.published.lanes) or _LANE)

    @cached_property
    def unit(self) -> Unit | None:
        if self.seconds_per_unit:
            return self.published.unit or "mph"
        if not self.options.unit and {"knots", "kts", "fps", "ft"} & {*words(self.speed)}:
            raise InvalidInputError(
                f"{quoted(self.speed)} is in a unit that is not read. "
                "Convert the speeds to km/h, mph or m/s."
            )
        return self.options.unit or self._own_unit

    @cached_property
    def unit_column(self) -> str | None:
        return None if self.options.unit else next(iter(like("(speed)?units?", self._names)), None)

    @property
    def timezone(self) -> str | None:
        is_utc = any("utc" in words(name) for name in self.times)
        return self.options.timezone or ("UTC" if is_utc else self.published.timezone)

    @cached_property
    def flags(self) -> list[tuple[str, QualityFlag]]:
        """With their columns. A condition on a flag's column takes its place."""
        found = () if self.segments else flags_among(self._names, self.published.flags)
        return [(name, flag) for name, flag in found if not (flag.means and name in self._taken)]

    @cached_property
    def possible_flags(self) -> list[str]:
        """Columns that are named like flags, but whose values have no known meaning."""
        known = {self.count, *self._taken, *(name for name, _ in self.flags)}
        spare = () if self.published.name else self._spare(".*")
        named = [name for name in spare if name not in known and may_be_flag(name)]
        return [name for name in named if not (self.count and is_count(name))]

    @cached_property
    def unused_times(self) -> list[str]:
        """Columns that may hold the time of day, where one column is taken for the whole time."""
        spare = self._spare(".*") if len(self.times) == 1 else ()
        found = [
            name
            for name in spare
            if any(map(_PART_OF_A_DAY.fullmatch, words(name))) or like(_TIME, [name])
            if not like(f".*{_TRAVEL_TIME}.*", [name])
        ]
        return sorted(found, key=lambda name: not like(_TIME, [name]))

    @property
    def has_unused_hour(self) -> bool:
        return not self.options.time_column and bool(like(_TIME, self.unused_times))

    @cached_property
    def columns(self) -> list[str]:
        """Every column that has to be read, once each."""
        # A file with no speeds is told so before it is asked for its ids.
        readings = self.segments or (self.speed, *self.ids)
        tested = (condition.column for condition in self.conditions)
        flagged = [*(name for name, _ in self.flags), *self.possible_flags]
        others = filter(None, [self.unit_column, self.count, *(self.flows or ()), *flagged])
        return list(dict.fromkeys([*self.times, *readings, *tested, *others, *self.lanes]))

    def is_stated(self, setting: str, columns: Sequence[str]) -> bool:
        """Whether the sender, the publisher or the tidy names say so, rather than a likeness."""
        is_tidy = {*map(key, columns)} <= _TIDY and not self.segments
        return bool(getattr(self.options, setting) or self.published.name or is_tidy)

    def doubts(self) -> Iterator[str]:
        if self.segments:
            yield from wide.doubts(self._names, self._taken, self.segments)
        elif is_another_measure(self.speed.rpartition(".")[2]):
            yield f"{quoted(self.speed)} was read as speeds, but is not named like them."
        travel = self.published.travel_seconds
        if travel and not self.seconds_per_unit and matching(travel, self._names):
            yield (
                f"The file's travel times were left out. To read them, load it again and name "
                f"{quoted(travel)} with {option('speed_column')}."
            )
        if self.options.unit and self._own_unit not in (None, self.options.unit):
            yield f"Speeds were read as {self.options.unit}, but the file says {self._own_unit}."

    @property
    def _names(self) -> Sequence[str]:
        return self.document.names

    @property
    def _is_bare_matrix(self) -> bool:
        return self.document.first_row is not None and not self.times

    @property
    def _taken(self) -> set[str]:
        return {*self.times, *(condition.column for condition in self.conditions)}

    @property
    def _own_unit(self) -> Unit | None:
        if self.segments:
            return wide.unit_of(self.segments)
        is_usual = not self.published.records or matching(self.published.speed or "", [self.speed])
        return unit_in(self.speed) or (self.published.unit if is_usual else None)

    def _found(self, wanted: Sequence[str], setting: str) -> tuple[str, ...]:
        return tuple(find(name, self._names, setting=setting) for name in wanted)

    def _spare(self, pattern: str) -> tuple[str, ...]:
        if self.segments:
            return ()
        used = {self.speed, *self.ids, *self.times}
        return tuple(name for name in like(pattern, self._names) if name not in used)

    def _one(self, usual: str, *patterns: str, setting: str) -> str | None:
        """The column of the usual name, or else the only one that fits the first pattern to fit."""
        fitting = (like(pattern, self._names) for pattern in (key(usual), *patterns))
        if len(set(found := next(filter(None, fitting), []))) > 1:
            raise InvalidInputError(
                f"Several columns could be the {usual}: {listed(found, FEW_NAMES)}. "
                f"Choose one with {option(setting)}."
            )
        return found[0] if found else None

    def _likely_ids(self) -> list[str]:
        if found := self._one("segment_id", _ID, _OTHER_ID, setting="id_column"):
            return [found]
        if self.options.segment:
            return []
        one_sensor = f"If the file holds one sensor, give its id with {option('segment')}."
        # Among more columns than three, a bare `id` may well number the rows.
        for bare in like("id", self._names):
            parent = bare.rpartition(".")[0]
            beside = sum(not parent or name.startswith(f"{parent}.") for name in self._names)
            if beside == 2 + bool(self.times):
                if self.times and self._numbers_the_rows(bare):
                    raise InvalidInputError(
                        f"{quoted(bare)} only numbers the rows, so it is no segment. {one_sensor}"
                    )
                return [bare]
        self._refuse_positions()
        remedy = f"Name the one that holds the ids with {option('id_column')}. {one_sensor}"
        remedy += self._id_from_a_point()
        raise self._lacking("segment_id", remedy)

    def _id_from_a_point(self) -> str:
        if not (point := point_columns(self._names)):
            return ""
        return f" Fixed sensors can go by their place: give {option('id_column')} {listed(point)}."

    def _likely_speed(self) -> str:
        # Beside a publisher's own speed, an average is the historical one.
        others = () if self.published.name else (_OTHER_SPEED,)
        speed = self._one("speed", _SPEED, setting="speed_column")
        speed = speed or next(iter(like(_TIMED_TRAVEL, self._names)), None)
        if speed := speed or self._one("speed", *others, setting="speed_column"):
            return speed
        self._refuse_positions()
        spare = [name for name in self._names if name not in self._taken]
        if all(is_another_measure(name) or like(f"{_ID}|id", [name]) for name in spare):
            raise self._lacking(
                "speed", "There is no speed column: export the data again, with speeds."
            )
        remedy = (
            f"If one holds measured speeds, and not times or counts, name it with "
            f"{option('speed_column')}, and the ids with {option('id_column')} if need be. "
            f"Name any counts of vehicles with {option('count_column')}, and give the id of a "
            f"file's one sensor with {option('segment')}."
        )
        raise self._lacking("speed", remedy, _could_be_speeds)

    def _likely_times(self) -> list[str]:
        names, setting = self._names, "time_column"
        if stamp := self.published.time or self._one("timestamp", _STAMP, setting=setting):
            return [stamp]
        if all(like(part, names) for part in ("year", "month", "day", "hour")):
            return ["year", "month", "day", "hour", *like("minute", names)]
        day, clock = (
            self._one("date", _DATE, setting=setting),
            self._one("time", _TIME, setting=setting),
        )
        if day and clock:
            return [day, clock, *like("minute", names)]
        if day or clock or (names and not names[0]):  # A data frame's index has no name.
            return [day or clock or ""]
        first = self._first_cells(names[:50], 5)
        dated = [n for n, cells in first.items() if any(is_dated(str(c)[:50]) for c in cells)]
        if len(dated) == 1:
            return dated
        if self.options.start and not dated:
            return [name for name in like(elapsed.NAMES, names)[:1] if key(name)]
        if self.has_arrival and not dated and not _has_epoch_times(first):
            return []
        remedy = (
            f"Name the one that holds it with {option(setting)}. "
            f"If none does, give the first row's time with {option('start')}."
        )
        raise self._lacking("timestamp", remedy, _could_be_times)

    def _numbers_the_rows(self, name: str) -> bool:
        """Whether it counts up from 0 or 1, with a new time at each row."""
        cells = self._first_cells([name, self.times[0]], 1000)
        ids, times = (list(map(str, cells.get(each, []))) for each in (name, self.times[0]))
        counts_up = any(ids == list(map(str, range(n, n + len(ids)))) for n in (0, 1))
        return len(ids) > 2 and counts_up and len(set(times)) == len(times)

    def _first_cells(self, names: Sequence[str], rows: int) -> dict[str, list[Any]]:
        with suppress(InvalidInputError):
            for table in self.document.tables(list(dict.fromkeys(names))) if names else ():
                firsts = {name: cells[:rows] for name, cells in table.cells.items()}
                return {
                    name: cells.cast(pl.String).to_list() if isinstance(cells, pl.Series) else cells
                    for name, cells in firsts.items()
                }
        return {}

    def _refuse_positions(self) -> None:
        is_placed = like("lat|latitude", self._names) and like("lon|lng|longitude", self._names)
        mover = "(vehicle|veh|device|trip|driver|taxi|bus|car)(id|no)?|heading|bearing"
        is_bare = len(self._names) <= 4
        if is_placed and (is_bare or like(mover, self._names)) and not like(_ID, self._names):
            raise InvalidInputError(
                f"These look like vehicles' GPS positions. {MAP_MATCHING}{self._id_from_a_point()}"
            )

    def _plausible(self, could_be: _Resemblance) -> list[str]:
        """The columns whose first cells pass the test, for a refusal to suggest."""
        first = self._first_cells(self._names[:MOST_SEARCHED], 5)
        return [
            name
            for name, cells in first.items()
            if could_be(name, [str(cell)[:50] for cell in cells if cell not in (None, "")])
        ]

    def _lacking(
        self, wanted: str, remedy: str, could_be: _Resemblance | None = None
    ) -> InvalidInputError:
        if (row := self.document.first_row) is None:
            is_wide = len(self._names) > FEW_NAMES
            plausible = self._plausible(could_be) if could_be and is_wide else []
            return no_column(wanted, self._names, remedy, plausible=plausible)
        return InvalidInputError(
            f"The file has no header, and begins {quoted(row)}. Give columns by position, as #1 "
            f"(%231 in a URL), with {option('id_column')}, {option('time_column')} and "
            f"{option('speed_column')}. One sensor's file takes {option('segment')} for its id. "
            f"Rows with no time take {option('start')} and {option('period_minutes')}."
        )
