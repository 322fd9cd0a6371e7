"""What OpenStreetMap's tags mean for a car. Rules that hold only at some times are not applied."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from notmf_service.units import METRES_PER_MILE

Tags = Mapping[str, str]

_CAR = "motorcar", "motor_vehicle", "vehicle"  # The most specific comes first, and wins.
_ALLOWED = {"yes", "permissive", "designated", "destination", "discouraged", "unknown"}
_MAIN_ROADS = "motorway", "trunk", "primary", "secondary", "tertiary"
_ROADS = {*_MAIN_ROADS, *(f"{road}_link" for road in _MAIN_ROADS)}
_ROADS |= {"unclassified", "residential", "living_street", "service", "road"}
_ROADS_IF_SIGNED = {"track", "pedestrian", "busway"}
_NO_THOROUGHFARES = {"driveway", "parking_aisle", "drive-through", "emergency_access"}
_ONE_WAY: dict[str, tuple[bool, ...]] = {
    **dict.fromkeys(("yes", "true", "1"), (True,)),
    **dict.fromkeys(("-1", "reverse"), (False,)),
    **dict.fromkeys(("no", "false", "0", "alternating"), (True, False)),
    "reversible": (),  # It changes direction for hours at a time, and the map does not say when.
}
_OPENINGS = {"no", "entrance", "arch", "sally_port", "cattle_grid", "height_restrictor"}
_OPENINGS |= {"toll_booth", "border_control", "gate", "lift_gate", "swing_gate", "sliding_gate"}
_TURN = re.compile(r"(no|only)_(left_turn|right_turn|u_turn|straight_on|entry|exit)")

_MPH = METRES_PER_MILE / 1000
_KMH_PER = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": _MPH, "knots": 1.852}
_IMPLICIT_KMH = {
    "walk": 7,
    "living_street": 10,
    "bicycle_road": 30,
    "urban": 50,
    "rural": 90,
    "nsl_restricted": 30 * _MPH,
    "nsl_single": 60 * _MPH,
    "nsl_dual": 70 * _MPH,
    "motorway": 130,
    "gb:motorway": 70 * _MPH,
    "uk:motorway": 70 * _MPH,
    "de:motorway": None,
    **dict.fromkeys(("by:urban", "ru:urban", "za:urban"), 60),
    **dict.fromkeys(("ch:rural", "dk:rural", "fr:rural", "nl:rural", "no:rural"), 80),
    **dict.fromkeys(("at:rural", "de:rural", "za:rural"), 100),
    **dict.fromkeys(("by:motorway", "no:motorway", "ru:motorway"), 110),
    **dict.fromkeys(("be:motorway", "ch:motorway"), 120),
}


def directions(tags: Tags) -> tuple[bool, ...]:
    """In which directions a car may drive a way: True along it, and False against it."""
    if not _is_road(tags):
        return ()
    is_implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    stated = _first(tags, [*(f"oneway:{mode}" for mode in _CAR), "oneway"])
    ways = _ONE_WAY.get(stated, (True,) if is_implied else (True, False))
    return tuple(forward for forward in ways if _allows(_access(tags, _side(forward)) or "yes"))


def speed_limit_kmh(tags: Tags, forward: bool) -> float | None:
    """None where there is no fixed limit, or it is not known. Of several, the lowest counts."""
    keys = [
        key + side for key in ("maxspeed:motorcar", "maxspeed") for side in (_side(forward), "")
    ]
    values = _first(tags, [*keys, "maxspeed:type", "zone:maxspeed", "source:maxspeed"])
    limits = (_kmh(value.strip().lower()) for value in values.split(";"))
    return min((round(kmh, 2) for kmh in limits if kmh and 1 <= kmh <= 300), default=None)


def stops_cars(barrier: Tags) -> bool:
    """Access tags decide. Without them, any barrier stops cars unless it is made to let them by."""
    if access := _access(barrier, ""):
        return not _allows(access)
    if barrier["barrier"] == "kerb":
        return barrier.get("kerb") not in ("lowered", "flush") and "highway" not in barrier
    return barrier["barrier"] not in _OPENINGS or barrier.get("locked") == "yes"


def turn_rule(tags: Tags) -> Literal["no", "only"] | None:
    """Whether a relation forbids cars its turn, or every other one."""
    is_excepted = not set(_CAR).isdisjoint(re.split(r"\s*;\s*", tags.get("except", "")))
    is_timed = "hour_on" in tags or "day_on" in tags
    turn = _TURN.fullmatch(_first(tags, [*(f"restriction:{mode}" for mode in _CAR), "restriction"]))
    if not turn or is_excepted or is_timed:
        return None
    return "no" if turn[1] == "no" else "only"


def _is_road(tags: Tags) -> bool:
    kind = tags.get("highway")
    if "yes" in (tags.get("area"), tags.get("impassable")):
        return False
    if kind == "service":
        return tags.get("service") not in _NO_THOROUGHFARES
    return kind in _ROADS or (kind in _ROADS_IF_SIGNED and _allows(_first(tags, _CAR)))


def _access(tags: Tags, side: str) -> str:
    return _first(tags, [mode + each for mode in (*_CAR, "access") for each in (side, "")])


def _allows(access: str) -> bool:
    return any(value.strip() in _ALLOWED for value in access.split(";"))


def _kmh(value: str) -> float | None:
    if number := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?(km/h|kmh|kph|mph|knots|)", value):
        return float(number[1]) * _KMH_PER[number[2]]
    if zone := re.fullmatch(r"([a-z-]+):(?:zone:?)?([0-9]+)", value):
        return float(zone[2]) * (_MPH if zone[1] in ("gb", "uk", "us") else 1)
    return _IMPLICIT_KMH.get(value, _IMPLICIT_KMH.get(value.partition(":")[2]))


def _side(forward: bool) -> str:
    return ":forward" if forward else ":backward"


def _first(tags: Tags, keys: Sequence[str]) -> str:
    return next((tags[key] for key in keys if key in tags), "")
