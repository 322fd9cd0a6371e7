"""Column names: how they are matched, and what they say of their cells."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import lru_cache

from notmf_service.errors import InvalidInputError
from notmf_service.readings.table import ENCODING_REMEDY, option, quoted
from notmf_service.units import Unit

_UNITS: dict[Unit, str] = {
    "mph": "mph|mi(les?)?_?(per_?)?h(r|our)?",
    "km/h": "kph|kmph|(km|kilomet(er|re)s?)_?(per_?)?h(r|our)?",
    "m/s": "m_s|mps|(m|met(er|re)s?)_?(per_?)?sec(ond)?",
}
ANY_UNIT = "|".join(_UNITS.values()).replace("m_s", "ms")
_COUNTS = (
    "flows?|volumes?|vol|counts?|cnt|vehicles|intensity|anzahl|menge|verkehrsstärke|aantal"
    "|intensiteit|d[eé]bit|intensidad|flusso"
)
COUNTS = re.compile(f"{_COUNTS}|q")
"""Words for a number of vehicles. Engineers write q for a flow, and v for a speed."""
_NOT_A_SPEED = re.compile(
    f"{_COUNTS}|veh|vph|cars|trucks|lorries|bikes|pedestrians|aadt|occ|occupancy|belegung|density"
    "|observed|valid|status|quality|points|samples"
    "|temp|temperature|rain|precipitation|humidity|visibility|wind|weather|weekday|dow|weekend"
    "|dayofweek|holiday|month|year|index|row|unnamed|total"
)
FEW_NAMES = 8
"""A refusal lists every column of a file that has no more than this."""
MOST_SEARCHED = 1000
"""How many columns are searched for names to suggest, so that a refusal stays quick."""
_SUGGESTED = 5
_LONGEST_NAME = 200


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def letters(name: str) -> list[str]:
    """Its words, without any digits."""
    return re.findall(r"[^\W\d]+", " ".join(words(name)))


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """What `Segment ID`, `segment_id` and `SEGMENTID` have in common."""
    return "".join(words(name))


def endings(name: str) -> list[str]:
    """The keys that a dotted name goes by: `flow.speed` is `speed` too."""
    parts = name.split(".")[-4:]
    return [key(name), *(key(".".join(parts[first:])) for first in range(1, len(parts)))]


def like(pattern: str, names: Sequence[str]) -> list[str]:
    """Those whose key fits the pattern, or else whose ending does."""
    fits = re.compile(pattern).fullmatch
    return [name for name in names if fits(key(name))] or [
        name for name in names if "." in name and any(map(fits, endings(name)))
    ]


@lru_cache(maxsize=1024)
def unit_in(name: str) -> Unit | None:
    for unit, spellings in _UNITS.items():
        if re.search(rf"(^|_|speed)({spellings})(_|$)", "_".join(words(name))):
            return unit
    return None


def is_another_measure(name: str) -> bool:
    """Whether it is named for something else than a speed, such as a flow or the weather."""
    if "speed" in key(name) or unit_in(name):
        return "wind" in words(name)
    return any(map(_NOT_A_SPEED.fullmatch, [*words(name), key(name)]))


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """By its exact name, by its position as in `#2`, or by its key.

    A repeated name that is picked by its position comes back with it, as in `Speed #3`.
    """
    if exact := [name for name in names if name == wanted]:
        return exact
    if re.fullmatch("#[1-9][0-9]{0,5}", wanted):
        there = names[int(wanted[1:]) - 1 :][:1]
        return [f"{name} {wanted}" if names.count(name) > 1 else name for name in there]
    return like(re.escape(key(wanted)), names)


def without_position(name: str) -> str:
    return re.sub(r" #\d+$", "", name)


def find(wanted: str, names: Sequence[str], *, setting: str) -> str:
    """The file's own spelling of a column that `setting` names."""
    if len(matches := matching(wanted, names)) > 1:
        places = [f"#{place}" for place, name in enumerate(names, start=1) if name in matches]
        choices = matches if len(set(matches)) == len(matches) else places
        raise InvalidInputError(
            f"Several columns are named {quoted(wanted)}. "
            f"Choose among {listed(choices, FEW_NAMES)} with {option(setting)}."
        )
    if not matches:
        raise no_column(wanted, names, f"Name the right one with {option(setting)}.")
    return matches[0]


def listed(names: Sequence[str], most: int = _SUGGESTED) -> str:
    """The first few names, whole so that they can be copied into an option, and how many more."""
    shown = (repr(name) if len(name) <= _LONGEST_NAME else quoted(name) for name in names[:most])
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return (", ".join(shown) or "none") + more


def no_column(
    wanted: str, names: Sequence[str], remedy: str, *, plausible: Sequence[str] = ()
) -> InvalidInputError:
    """`plausible` are the columns whose values look like those of the wanted one."""
    if len(names) <= FEW_NAMES:
        columns = f"the columns are {listed(names, FEW_NAMES)}"
    else:
        similar = _similar(wanted, names[:MOST_SEARCHED])
        both = [name for name in similar if name in plausible]
        likely = list(dict.fromkeys([*both, *plausible, *similar]))[:_SUGGESTED]
        shown = likely or names[:3]
        which = "the likeliest" if likely else "the first"
        columns = (
            f"{which} columns are {listed(shown)}, and there are {len(names) - len(shown):,} more"
        )
    is_undecoded = any("\ufffd" in name for name in names)
    undecoded = f" {ENCODING_REMEDY}" if is_undecoded else ""
    return InvalidInputError(f"There is no column {quoted(wanted)}; {columns}. {remedy}{undecoded}")


def _similar(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that are spelled like `wanted`, or have a word that is. The closest come first."""
    owners: dict[str, list[str]] = {}
    for name in names:
        parts = words(name[:_LONGEST_NAME])
        for spelling in dict.fromkeys(["".join(parts), *parts]):
            owners.setdefault(spelling, []).append(name)
    closest = get_close_matches(key(wanted[:_LONGEST_NAME]), owners, n=_SUGGESTED, cutoff=0.6)
    return list(dict.fromkeys(name for spelling in closest for name in owners[spelling]))


def named_twice(name: str) -> InvalidInputError:
    return InvalidInputError(f"Several columns are named {quoted(name)}. Keep only one.")
