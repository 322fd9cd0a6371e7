"""Segment details from GeoJSON, from a table, or from a feed's records."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.readings import Identification, TableOptions, refuse_unwieldy_json
from notmf_service.readings.formats import unpack
from notmf_service.readings.formats.source import Source
from notmf_service.readings.identification import active_since
from notmf_service.readings.lines import ends, misplacement
from notmf_service.readings.names import endings, key
from notmf_service.readings.numbers import BLANKS
from notmf_service.readings.pages import NextPage, next_page
from notmf_service.readings.side_tables import NAMED_ID, Row, SideTable
from notmf_service.readings.table import ENCODING_REMEDY, is_tolerable, option, quoted
from notmf_service.roads import geometry
from notmf_service.state.details import SCHEMA
from notmf_service.units import METRES_PER_MILE

_OTHER_IDS = "sensorid", "detectorid", "stationid", "siteid"
_IDS = "segmentid", "tmccode", "tmc", "xdid", "xdsegid", "xd", "linkid", "id", *_OTHER_IDS
_UBER = "osmwayid", "osmstartnodeid", "osmendnodeid"
_NODE_PAIRS = ("fromnode", "tonode"), _UBER[1:], ("u", "v")
_OTHER_NAMES = "segmentname", "measurementsitename", "locationdescription"
_NAMES = "name", "linkname", "osmname", "road", "street", *_OTHER_NAMES
_WAYS = "way", "wayid", "osmwayid"
_DIRECTIONS = {"true": True, "1": True, "false": False, "0": False}
_CLASSES = "roadclass", "highway"
_KMH_PER = {"speedlimitkmh": 1.0, "speedlimitmph": METRES_PER_MILE / 1000}
_MILES_PER = {"miles": 1.0, "lengthm": 1 / METRES_PER_MILE}
_MILES_PER["lengthaffected"] = _MILES_PER["lengthm"]  # of a DATEX II site
_PERIOD = {"activestartdate": "active_start_date", "timezonename": "timezone_name"}
_TABLE = SideTable(
    wanted={*_IDS, *_UBER, *sum(_NODE_PAIRS, ()), *_NAMES, *_WAYS, *_MILES_PER, *_PERIOD}
    | {*geometry.KEYS, "fromstreet", "tostreet", "nodes", "edges", "forward"}
    | {*_CLASSES, *_KMH_PER, "noturnto", "unset"},
    essential={*_IDS, *_UBER, *geometry.KEYS},
)
_FOOTER = re.compile(r"(?i)((grand )?totals?|sum):?|```.*")
_FEWEST_REFUSED = 4
_MISPLACED_SHOWN = 5
_NUMERIC = {*_MILES_PER, *_KMH_PER, *geometry.KEYS}
_UNKNOWN = {*BLANKS, "n.a.", "n/d", "nil", "unknown", "tbd", "?", "--"}
_TIDY = TableOptions()


@dataclass(frozen=True)
class Described:
    rows: pl.DataFrame
    """The columns of `SCHEMA`, period, time zone and `unset`. An id's last row wins."""
    malformed: list[str]
    misplaced: Sequence[str] = ()
    """Why some segments were taken without their geometry."""
    next_page: NextPage | None = None

    @property
    def details(self) -> pl.DataFrame:
        return self.rows.select(SCHEMA.names()).unique(
            "segment_id", keep="last", maintain_order=True
        )

    @property
    def unset(self) -> pl.DataFrame:
        """For each id that asks for it, the list of details that a PATCH takes away."""
        rows = self.rows.select("segment_id", "unset")
        return rows.unique("segment_id", keep="last").drop_nulls()

    @property
    def identification(self) -> Identification:
        return Identification(self.rows)

    @property
    def warnings(self) -> list[str]:
        warnings = [f"Left out as malformed. {reason}" for reason in self.malformed[:3]]
        warnings += self.misplaced[:_MISPLACED_SHOWN]
        if (more := len(self.misplaced) - _MISPLACED_SHOWN) > 0:
            warnings.append(f"The geometry of {more:,} more segments was left out likewise.")
        if self.next_page:
            warnings.append(self.next_page.warning)
        if len(lost := self.overwritten):
            kept = "that of its latest period" if self.is_dated else "its last"
            warnings.append(
                f"{len(lost):,} of {len(self.rows):,} rows repeat an id with other details, as for "
                f"{quoted(lost[0])}, and each id keeps {kept}. If another column, such as a "
                f"direction, is part of the id, name both with {option('id_column')}."
            )
        return warnings

    @property
    def overwritten(self) -> pl.Series:
        ids = self.rows["segment_id"]
        if ids.is_unique().all():
            return ids.clear()
        ids = self.rows.select(SCHEMA.names()).unique(maintain_order=True)["segment_id"]
        return ids.filter(~ids.is_last_distinct())

    @property
    def is_dated(self) -> bool:
        return self.rows["active_start_date"].n_unique() > 1


def read_segments(body: bytes, options: TableOptions = _TIDY, *, limit: int = 2**30) -> Described:
    """`limit` caps the bytes unpacked."""
    rows, malformed, misplaced = [], [], []
    source = Source(body, limit)
    content = unpack(source, options.encoding, _TABLE.vocabulary)
    for place, row in enumerate(_rows(source, content, options), start=1):
        if isinstance(row, str):
            malformed.append(row)
            continue
        given = {name: cell for name, cell in row.items() if _is_given(name, cell)}
        try:
            period = [_text(str(given.get(name, ""))) or None for name in _PERIOD]
            segment, name, shape, *others = _details(given)
            if shape and (fault := misplacement(json.loads(shape))):
                shape = None
                misplaced.append(
                    f"Segment {quoted(segment)} was taken without its geometry, as {fault}. "
                    "Correct its coordinates, and send it again."
                )
            details = segment, name, shape, *others, *period, _unset(given)
            rows.append((active_since(period[0]), details))
        except ValueError as error:
            malformed.append(f"Segment {place} of the file: {error}.")
    if not is_tolerable(len(malformed), len(malformed) + len(rows)):
        raise InvalidInputError(malformed[0])
    rows = [row for row in rows if not _is_footer(row[1])]
    schema = dict(SCHEMA) | dict.fromkeys(_PERIOD.values(), pl.String())
    schema["unset"] = pl.List(pl.String())
    ordered = [row for _, row in sorted(rows, key=lambda row: row[0])]
    frame = pl.DataFrame(ordered, schema, orient="row")
    described = Described(frame, malformed, misplaced, next_page(content))
    lost = 0 if options.repeats or described.is_dated else len(described.overwritten)
    if lost >= _FEWEST_REFUSED and 2 * lost > len(rows):
        remedy = f"To take the file all the same, set {option('repeats')} to last."
        raise InvalidInputError(f"{described.warnings[-1]} {remedy}")
    return described


def _is_given(name: str, cell: Any) -> bool:
    is_unknown = name in _NUMERIC and isinstance(cell, str) and cell.strip().lower() in _UNKNOWN
    return cell is not None and cell != "" and not is_unknown


def _rows(source: Source, content: bytes, options: TableOptions) -> Iterator[Row | str]:
    if options.records or not re.match(rb"\s*\{", content) or b'"features"' not in content:
        return _TABLE.rows(source, options)
    refuse_unwieldy_json(content, source.limit)
    try:
        features = json.loads(content).get("features")  # unlike orjson, it keeps a long id's digits
    except UnicodeDecodeError:
        raise InvalidInputError(f"The segments are not valid UTF-8. {ENCODING_REMEDY}") from None
    except ValueError as error:
        raise InvalidInputError(f"The segments are not valid JSON: {error}.") from error
    if not isinstance(features, list) or not all(isinstance(f, dict) for f in features):
        raise InvalidInputError("The `features` of GeoJSON must be a list of objects.")
    if features and "attributes" in features[0]:  # ArcGIS's own JSON
        return _TABLE.rows(source, options)
    return (_feature(feature, options.id_column) for feature in features)


def _feature(feature: Row, id_columns: list[str]) -> Row:
    properties = feature.get("properties")
    named = properties.items() if isinstance(properties, dict) else ()
    row = {key(name): value for name, value in named}
    if feature.get("id") is not None:
        row["id"] = feature["id"]
    if id_columns:
        place = ends(feature.get("geometry"))
        cells = {"geometry": place, "coordinates": place} | row
        parts = [cells.get(endings(name)[-1]) for name in id_columns]
        row[NAMED_ID] = [] if None in parts else "_".join(map(str, parts))
    return {**row, "geometry": feature.get("geometry")}


def _is_footer(details: tuple[Any, ...]) -> bool:
    return bool(_FOOTER.fullmatch(details[0])) and not (details[1] or details[2])


def _details(row: Row) -> tuple[Any, ...]:
    shape = geometry.geometry_text(row)
    on_the_map = _nodes(row), _edges(row), *_way(row), _class(row), _limit(row), _banned_turns(row)
    return _id(row), _name(row), shape, _miles(row), *on_the_map


def _id(row: Row) -> str:
    for names in (NAMED_ID,), _UBER, *((name,) for name in _IDS):
        if all(name in row for name in names):
            if not all(type(row[name]) in (str, int) for name in names):
                raise ValueError("its id must be text or a whole number")
            return _text("_".join(str(row[name]) for name in names))
    raise ValueError(
        f"it has no id: give it a `segment_id`, or name one with {option('id_column')}"
    )


def _name(row: Row) -> str | None:
    street = next((row[name] for name in _NAMES if name in row), None)
    while isinstance(street, list | dict):  # DATEX II has one for each language.
        street = street.get("") if isinstance(street, dict) else next(iter(street), None)
    if "name" in row or not ("fromstreet" in row and "tostreet" in row):
        return None if street is None else _text(str(street))
    between = f"{row['fromstreet']} to {row['tostreet']}"
    return _text(f"{street}, {between}" if street else between)


def _miles(row: Row) -> float | None:
    if not (name := next((name for name in _MILES_PER if name in row), None)):
        return None
    if math.isnan(length := geometry.number(_ungrouped(row, name))):
        return None
    if not 0 <= length < math.inf:
        raise ValueError(f"its length is {row[name]!r:.40}: give 0 or more, or none")
    return length * _MILES_PER[name]


def _ungrouped(row: Row, name: str) -> Any:
    """Strip thousands separators. For `2,400`, the coordinates show which mark is the decimal."""
    text = row[name]
    grouped = isinstance(text, str) and re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}([.,]\d+)?", text)
    if not grouped:
        return text
    marks = {mark for key in geometry.KEYS for mark in ".," if mark in str(row.get(key, ""))[:5]}
    if grouped[2] or marks == {".", ","} - {grouped[1]}:
        return text.replace(grouped[1], "")
    if grouped[1] == "," and name == "lengthm" and not marks:
        raise ValueError(f"the comma in {text!r} may mark decimals or thousands: leave it out")
    return text


def _nodes(row: Row) -> list[str] | None:
    pairs = ([row[a], row[b]] for a, b in _NODE_PAIRS if a in row and b in row)
    if (nodes := row.get("nodes", next(pairs, None))) is None:
        return None
    listed = list(map(str, nodes)) if isinstance(nodes, list) else re.split(r"[ ;,]+", str(nodes))
    if len(listed) < 2 or not all(re.fullmatch("[0-9]+", node) for node in listed):
        raise ValueError(f"its nodes {nodes!r:.60} must be two or more OpenStreetMap node numbers")
    return listed


def _edges(row: Row) -> list[int] | None:
    """Read Valhalla edge ids, each a number or `level/tile/index`. Other values are ignored."""
    edges = row.get("edges", "")
    listed = map(str, edges) if isinstance(edges, list) else re.split(r"[ ;,]+", str(edges))
    numbers = []
    for edge in map(_whole, listed):
        if parts := re.fullmatch(r"([0-7])/([0-9]{1,7})/([0-9]{1,7})", edge):
            level, tile, index = map(int, parts.groups())
            numbers.append(level | tile << 3 | index << 25)
        elif re.fullmatch("[0-9]{1,14}", edge):
            numbers.append(int(edge))
    return numbers or None


def _way(row: Row) -> tuple[int | None, bool | None]:
    way = next((_whole(row[name]) for name in _WAYS if name in row), "")
    forward = _DIRECTIONS.get(_whole(row.get("forward")).lower())
    return int(way) if re.fullmatch("[0-9]{1,18}", way) else None, forward


def _class(row: Row) -> str | None:
    given = next((row[name] for name in _CLASSES if name in row), None)
    return _text(given) if isinstance(given, str) else None


def _limit(row: Row) -> float | None:
    if not (name := next((name for name in _KMH_PER if name in row), None)):
        return None
    if math.isnan(limit := geometry.number(row[name])):
        return None
    if not 1 <= limit <= 650:
        raise ValueError(f"its speed limit is {row[name]!r:.40}: give 1 to 650, or none")
    return limit * _KMH_PER[name]


def _banned_turns(row: Row) -> list[str] | None:
    """An empty list says that there are none, which a PATCH needs to lift a restriction."""
    if (nodes := row.get("noturnto")) is None:
        return None
    return re.findall(
        "[0-9]+", " ".join(map(_whole, nodes)) if isinstance(nodes, list) else _whole(nodes)
    )


def _unset(row: Row) -> list[str] | None:
    names, known = re.findall(r"\w+", str(row.get("unset", ""))), SCHEMA.names()[1:]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"it cannot unset {unknown[0]!r:.40}: choose from {', '.join(known)}")
    return names or None


def _whole(cell: object) -> str:
    """pandas writes 7 as 7.0 in a column that has gaps."""
    return re.sub(r"[.,]0+$", "", str(cell))


def _text(value: str) -> str:
    if len(value) > 256:
        raise ValueError(f"{value!r:.40} is longer than 256 characters")
    return value.encode(errors="replace").decode()
