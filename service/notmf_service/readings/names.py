"""Column names: how they are compared, and what they say about their cells."""

import re
from collections.abc import Sequence
from functools import lru_cache

from notmf_service.errors import InvalidInputError
from notmf_service.readings.table import ENCODING_REMEDY, option, quoted
from notmf_service.units import Unit

_UNITS: dict[Unit, str] = {"mph": "mph|mi_h", "km/h": "kmh|kph|kmph|km_hr?", "m/s": "m_s|mps"}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


@lru_cache(maxsize=256)
def key(name: str) -> str:
    """What `Segment ID`, `segment_id` and `SEGMENTID` have in common."""
    return "".join(words(name))


def unit_in(name: str) -> Unit | None:
    for unit, spellings in _UNITS.items():
        if re.search(rf"(^|_|speed)({spellings})(_|$)", "_".join(words(name))):
            return unit
    return None


def find(wanted: str, names: Sequence[str], *, setting: str) -> str:
    """The file's own spelling of a column that `setting` can name."""
    matches = [name for name in names if name == wanted] or [
        name for name in names if key(name) == key(wanted)
    ]
    if len(matches) > 1:
        raise named_twice(wanted)
    if not matches:
        found = ", ".join(map(quoted, names[:30])) or "none"
        undecoded = f" {ENCODING_REMEDY}" if "\ufffd" in found else ""
        raise InvalidInputError(
            f"There is no column {quoted(wanted)}; the columns are {found}. "
            f"Name the right one with {option(setting)}.{undecoded}"
        )
    return matches[0]


def named_twice(name: str) -> InvalidInputError:
    return InvalidInputError(f"Several columns are named {quoted(name)}. Keep only one.")
