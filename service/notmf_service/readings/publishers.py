"""The layouts that agencies and vendors publish. To teach the reader another, add it here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from notmf_service.readings.flags import CLOSED, FILLED, QualityFlag
from notmf_service.readings.names import matching
from notmf_service.readings.spellings import DateOrder
from notmf_service.units import Unit


@dataclass(frozen=True)
class Published:
    """Known by its ids, time, speed and `also`. What it leaves unsaid is found as in any table."""

    name: str
    records: str | None = None
    """Where the rows lie, in JSON or XML."""
    ids: tuple[str, ...] = ()
    """Joined by underscores. A column that holds a line gives the coordinates of its ends."""
    time: str | None = None
    speed: str | None = None
    also: tuple[str, ...] = ()
    count: str | None = None
    lanes: tuple[str, ...] = ()
    flags: tuple[QualityFlag, ...] = ()
    """Its own ways to say that a speed was not measured, beside those that anyone may use."""
    flow: str | None = None
    """The column of flows, where those lie in rows of their own between the rows of speeds."""
    travel_seconds: str | None = None
    """The column of travel times, where its name does not say that they are seconds."""
    unit: Unit | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    is_undated: bool = False
    """It has no time at all, and speaks of the moment that it was asked."""

    @property
    def columns(self) -> list[str]:
        return [name for name in (*self.ids, self.time, self.speed, *self.also) if name]


_CHICAGO = Published(
    "Chicago Traffic Tracker",
    ids=("segmentid",),
    time="last_updated",
    speed="current_speed",
    flags=tuple(QualityFlag(name, ("-1",)) for name in ("current_speed", "_traffic", "speed")),
    unit="mph",
    timezone="America/Chicago",
    date_order="mdy",
)
_DATEX = Published(
    "DATEX II",
    records="basicData",
    ids=("measurementSiteReference.id",),
    time="measurementTimeDefault",
    speed="speed",
    count="numberOfInputValuesUsed",
    lanes=("index",),
    flow="vehicleFlowRate",
    travel_seconds="travelTime.duration",
    unit="km/h",
)
_HERE = Published(
    "HERE flow v7",
    records="results",
    time="sourceUpdated",
    flags=(
        QualityFlag(
            "currentFlow.traversability", ("closed", "reversiblenotroutable"), means=CLOSED
        ),
        QualityFlag("currentFlow.confidence", at_most=0.7, means=FILLED),
    ),
    unit="m/s",
)
_TMC = "tmc.ebuCountryCode", "tmc.tableId", "tmc.locationId", "tmc.queuingDirection"
_NPMRDS = Published(
    "NPMRDS",
    time="measurement_tstamp",
    flags=(QualityFlag("confidence_score", ("10", "20"), means=FILLED),),
    unit="mph",
    date_order="mdy",
)
_SUMO = Published("SUMO", ids=("id",), time="begin", speed="speed", unit="m/s")
# It answers in the unit that was asked for, and does not say which.
_TOMTOM = Published(
    "TomTom flow segment",
    records="flowSegmentData",
    speed="currentSpeed",
    also=("freeFlowTravelTime",),
    is_undated=True,
)
_WAZE = Published("Waze jams", records="jams", flags=(QualityFlag("level", ("5",), means=CLOSED),))
_WAZE_SPEEDS: dict[str, Unit] = {"speedKMH": "km/h", "speed": "m/s"}

PEMS = Published(
    "PeMS Station 5-Minute",
    ids=("#2",),
    time="#1",
    speed="#12",
    flags=(QualityFlag("#9", ("0",), means=FILLED),),
    unit="mph",
    timezone="America/Los_Angeles",
    date_order="mdy",
)
PEMS_ROW = r"[\d/]{10} [\d:]{8},\d+,\d+,\d+,[NSEW],[A-Z]{2},.*"
"""It has no header, and is known by its first row."""

PUBLISHED = (
    Published(
        "NYC DOT",
        ids=("link_id",),
        time="data_as_of",
        speed="speed",
        also=("status",),
        flags=(QualityFlag("status", ("-101",)),),
        unit="mph",
        timezone="America/New_York",
        date_order="mdy",
    ),
    _CHICAGO,
    replace(_CHICAGO, time="time", speed="speed", also=("bus_count",)),
    replace(_CHICAGO, time="_last_updt", speed="_traffic"),
    replace(_CHICAGO, ids=("_region_id",), time="_last_updt"),
    Published("Uber Movement", ids=("osm_way_id", "osm_start_node_id", "osm_end_node_id")),
    replace(_NPMRDS, ids=("tmc_code",)),
    replace(_NPMRDS, ids=("xd_id",)),
    Published("Nixtla", ids=("unique_id",), time="ds", speed="y"),
    replace(_SUMO, also=("nVehContrib",), count="nVehContrib"),
    replace(_SUMO, also=("sampledSeconds",)),
    *(
        replace(_DATEX, time=time, speed=speed)
        for speed in ("speed", _DATEX.travel_seconds)
        for time in ("measurementTimeDefault.timeValue", "measurementTimeDefault")
    ),
    *(
        replace(_HERE, ids=ids, speed=f"currentFlow.{speed}")
        for speed in ("speed", "speedUncapped")
        for ids in [("olr",), ("shape.links",), _TMC, _TMC[2:], ()]
    ),
    *(replace(_TOMTOM, ids=ids) for ids in [("coordinates.coordinate",), ("openlr",), ()]),
    # A jam's own id and time last only as long as the jam, so they are the last resort.
    *(
        replace(_WAZE, ids=(name,), time=time, speed=speed, unit=unit)
        for speed, unit in _WAZE_SPEEDS.items()
        for name in ("line", "uuid")
        for time in ("endTimeMillis", "pubMillis")
    ),
)


def recognized(names: Sequence[str], speed: str | None = None) -> Published | None:
    """The first that fits. Of a publisher's several forms, it is the one that has `speed`."""
    fitting = [each for each in PUBLISHED if all(matching(name, names) for name in each.columns)]
    chosen = matching(speed, names) if speed else []
    exact = (each for each in fitting if each.speed and matching(each.speed, chosen))
    return next(exact, fitting[0] if fitting else None)
