"""The layouts that agencies publish. Names are compared whatever their case and punctuation."""

from collections.abc import Set
from dataclasses import dataclass

from notmf_service.readings.names import key
from notmf_service.readings.spellings import DateOrder
from notmf_service.units import Unit


@dataclass(frozen=True, kw_only=True)
class Export:
    """What is left unsaid is found as in any other table."""

    ids: tuple[str, ...] = ()
    time: str | None = None
    speed: str | None = None
    unit: Unit | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    no_data: tuple[str, float] | None = None
    """A column, and its value in rows whose speed means nothing."""

    @property
    def keys(self) -> set[str]:
        flag = self.no_data[0] if self.no_data else None
        return {key(name) for name in (*self.ids, self.time, self.speed, flag) if name}


_NYC_DOT = Export(
    ids=("link_id",),
    time="data_as_of",
    speed="speed",
    unit="mph",
    timezone="America/New_York",
    date_order="mdy",
    no_data=("status", -101),
)
_CHICAGO = Export(
    ids=("segmentid",),
    time="last_updated",
    speed="current_speed",
    unit="mph",
    timezone="America/Chicago",
    date_order="mdy",
    no_data=("current_speed", -1),
)
_UBER_MOVEMENT = Export(ids=("osm_way_id", "osm_start_node_id", "osm_end_node_id"))
_NPMRDS = [
    Export(ids=(name,), time="measurement_tstamp", unit="mph", date_order="mdy")
    for name in ("tmc_code", "xd_id")
]
_NIXTLA = Export(ids=("unique_id",), time="ds", speed="y")

EXPORTS = (_NYC_DOT, _CHICAGO, _UBER_MOVEMENT, *_NPMRDS, _NIXTLA)


def recognise(keys: Set[str]) -> Export:
    return next((export for export in EXPORTS if export.keys <= keys), Export())
