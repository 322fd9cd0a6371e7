"""Which columns of a table hold a ping's vehicle, time and position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from notmf_service.errors import InvalidInputError
from notmf_service.gps.ping_options import PingOptions
from notmf_service.readings.conditions import Condition
from notmf_service.readings.names import endings, find, key, like, listed, no_column, words
from notmf_service.readings.table import Vocabulary, option

# In each of these, an earlier spelling outranks a later one.
_NUMBERED = "(id|no|nr|num|number|name|ref|code)?"
_VEHICLE = (
    "(vehicle|veh)id",
    f"(vehicle|veh|taxi|cab|car|bus|truck|fahrzeug){_NUMBERED}",
    f"(device|tracker|asset){_NUMBERED}|unitid|imei|vin|vid|(licen[cs]e)?plate|medallion",
    "(driver|user|probe|object|track|trace|trajectory|traj|trip|journey)id|tid|driver",
    "id",
)
_ZONE = "(utc|local)?"
_STAMP = (
    f"{_ZONE}(timestamp|datetime){_ZONE}(ms|s)?",
    "(gps|fix|device|position|location|event)(time|timestamp|datetime)(utc)?|recordedat(time)?",
    "ts|tst|epoch(ms)?|unix(time|timestamp)?|zeitstempel",
)
_DATE = f"{_ZONE}(date|day|datum){_ZONE}"
_TIME = f"{_ZONE}(time|timeofday|zeit|uhrzeit){_ZONE}(ms)?|t"
_DEGREES = "(gps|pos|position|vehicle|location)?({})(deg|degrees|dd|wgs84|e[567])?"
_LAT = _DEGREES.format("lat|latitude|breite|breitengrad"), "y"
_LON = _DEGREES.format("lon|lng|long|longitude|l(ä|ae)nge|l(ä|ae)ngengrad"), "x"
_POINT = "coordinates", "geometry|geom|thegeom|wkt|point|position|location"
_PLACE = re.compile("|".join([*_LAT, *_POINT]))
_FAMILIAR = re.compile("|".join([*_VEHICLE, *_STAMP, _DATE, _TIME, *_LAT, *_LON, *_POINT]))


def vocabulary(options: PingOptions) -> Vocabulary:
    places = {key(name) for name in (options.lat_column, options.lon_column) if name}
    named = places | {key(name) for name in (*options.id_column, *options.time_column)}
    return Vocabulary(
        lambda name: bool(_FAMILIAR.fullmatch(key(name))) or key(name) in named - {""},
        lambda name: any(each in places or _PLACE.fullmatch(each) for each in endings(name)),
        ["features"],
    )


@dataclass(frozen=True)
class PingColumns:
    """Columns are named as the file spells them. `lat` and `lon` are one if it holds points."""

    ids: Sequence[str]
    times: Sequence[str]
    lat: str
    lon: str
    conditions: Sequence[Condition]

    @classmethod
    def among(cls, names: Sequence[str], options: PingOptions) -> Self:
        lat, lon = _position(names, options)
        ids = [find(name, names, setting="id_column") for name in options.id_column]
        times = [find(name, names, setting="time_column") for name in options.time_column]
        if not ids and not options.vehicle:
            ids = _usual(_VEHICLE, names, "id_column")
        conditions = [
            replace(condition, column=find(condition.column, names, setting="where"))
            for condition in map(Condition.parse, options.where)
        ]
        return cls(ids, times or _times(names), lat, lon, conditions)

    @property
    def names(self) -> list[str]:
        tested = [condition.column for condition in self.conditions]
        return list(dict.fromkeys([*self.ids, *self.times, self.lat, self.lon, *tested]))

    @property
    def is_utc(self) -> bool:
        return any("utc" in words(name) for name in self.times)

    def __str__(self) -> str:
        place = list(dict.fromkeys([self.lat, self.lon]))
        parts = {"vehicle": self.ids, "time": self.times, "position": place}
        return "; ".join(f"{part} from {listed(names)}" for part, names in parts.items() if names)


def _times(names: Sequence[str]) -> list[str]:
    return _usual(_STAMP, names, "time_column") or [
        *_usual([_DATE], names, "time_column"),
        *_usual([_TIME], names, "time_column"),
    ]


def _position(names: Sequence[str], options: PingOptions) -> tuple[str, str]:
    def column(given: str | None, spellings: Sequence[str], setting: str) -> list[str]:
        return [find(given, names, setting=setting)] if given else _usual(spellings, names, setting)

    lat = column(options.lat_column, _LAT, "lat_column")
    lon = column(options.lon_column, _LON, "lon_column")
    if lat and lon:
        return lat[0], lon[0]
    if point := lat if options.lat_column else _usual(_POINT, names, "lat_column"):
        return point[0], point[0]
    remedy = f"Name the position's columns with {option('lat_column')} and {option('lon_column')}."
    raise no_column("lon" if lat else "lat", names, remedy)


def _usual(spellings: Sequence[str], names: Sequence[str], setting: str) -> list[str]:
    """The one column with the best of these spellings, or none."""
    found = next(filter(None, (like(spelling, names) for spelling in spellings)), [])
    if len(found) > 1:
        raise InvalidInputError(
            f"The columns {listed(found)} could mean the same. Name one with {option(setting)}."
        )
    return found
