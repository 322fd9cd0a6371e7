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
_NOT_A_SPEED = re.compile(
    "flows?|volumes?|counts?|vehicles|veh|occ|occupancy|density|intensity|observed|points|samples"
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
    """By its exact name, by its position as in `#2`, or by its key."""
    if exact := [name for name in names if name == wanted]:
        return exact
    if re.fullmatch("#[1-9][0-9]{0,5}", wanted):
        return [name for name in names if name in names[int(wanted[1:]) - 1 :][:1]]
    return like(re.escape(key(wanted)), names)


def find(wanted: str, names: Sequence[str], *, setting: str) -> str:
    """The file's own spelling of a column that `setting` names."""
    if len(matches := matching(wanted, names)) > 1:
        raise named_twice(wanted)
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
