"""Closures, overrides, corridors and former ids, each kept as stored JSON until it is read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import TypeAdapter

from notmf.backend import Bools
from notmf_service.errors import InvalidInputError, NotFoundError
from notmf_service.schemas import Closure, Corridor, Gap, Override
from notmf_service.state.details import Details

Named = TypeVar("Named", bound=Closure | Corridor)
Timed = TypeVar("Timed", bound=Closure)

NewIds = Mapping[str, str | None]
"""The new id of each renamed segment, and None for each removed one."""

_MOST_LISTED_SEGMENTS = 20_000
_MOST_FORMER_IDS = 2_000_000


@dataclass(frozen=True)
class _StoredJson:
    json: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))

    def holding(self, json: NDArray[np.uint8]) -> Self:
        """An instance for `json`. If that is unchanged, reuse this one and its decoded values."""
        return self if json is self.json else type(self)(json)


class _NamedLists(_StoredJson, Generic[Named]):
    adapter: ClassVar[TypeAdapter[Any]]
    noun: ClassVar[str]
    most: ClassVar[int]

    @cached_property
    def by_name(self) -> dict[str, Named]:
        listed = self.adapter.validate_json(self.json.tobytes() or b"[]")
        return {each.name: each for each in listed}

    def named(self, name: str, *, network: str) -> Named:
        if not (found := self.by_name.get(name)):
            raise NotFoundError(f"network {network!r} has no {self.noun} {name!r}")
        return found

    def replaced_by(self, lists: Sequence[Named]) -> Self:
        """Where two have the same name, the later one takes the earlier one's place."""
        by_name = {each.name: each for each in lists}
        listed = sum(len(each.segments) for each in by_name.values())
        if len(by_name) > self.most or listed > _MOST_LISTED_SEGMENTS:
            raise InvalidInputError(
                f"a network holds {self.most:,} {self.noun}s of {_MOST_LISTED_SEGMENTS:,} "
                "segments in all, at most: delete some first"
            )
        if by_name == self.by_name:
            return self
        return type(self)(np.frombuffer(self.adapter.dump_json(list(by_name.values())), np.uint8))

    def without(self, name: str, *, network: str) -> Self:
        doomed = self.named(name, network=network)
        return self.replaced_by([each for each in self.by_name.values() if each is not doomed])


class NamedSpans(_NamedLists[Timed]):
    """Lists of segments that each hold from a `start` up to an `end`."""

    def renamed(self, ids: NewIds) -> Self:
        """One that has no segment left is dropped."""
        kept = []
        for each in self.by_name.values():
            segments = dict.fromkeys(filter(None, (ids.get(i, i) for i in each.segments)))
            kept.append(each.model_copy(update={"segments": list(segments)}))
        return self.replaced_by([each for each in kept if each.segments])


class Overrides(NamedSpans[Override]):
    adapter, noun, most = TypeAdapter(list[Override]), "override", 1000

    def that_say(self, verdict: str) -> list[Override]:
        return [each for each in self.by_name.values() if each.verdict == verdict]


class Closures(NamedSpans[Closure]):
    adapter, noun, most = TypeAdapter(list[Closure]), "closure", 1000

    @cached_property
    def by_segment(self) -> dict[str, list[Closure]]:
        found = defaultdict(list)
        for closure in self.by_name.values():
            for segment in closure.segments:
                found[segment].append(closure)
        return dict(found)

    def marks(
        self, ids: Sequence[str], starts: Sequence[datetime], length: timedelta
    ) -> Bools | None:
        """Which segments are closed for any part of which steps. None if no cell is."""
        if not (listed := self.by_segment):
            return None
        rows = defaultdict(list)
        for row in (row for row, i in enumerate(ids) if i in listed):
            for closure in listed[ids[row]]:
                rows[closure.start, closure.end].append(row)
        marks = np.zeros((len(ids), len(starts)), np.bool_)
        for (start, end), closed in rows.items():
            marks[closed] |= np.array([start < t + length and end > t for t in starts], np.bool_)
        return marks if marks.any() else None


class Corridors(_NamedLists[Corridor]):
    """A stored corridor's `gaps` are only those that removed segments left in it."""

    adapter, noun, most = TypeAdapter(list[Corridor]), "corridor", 200

    def renamed(self, ids: NewIds, details: Details) -> Self:
        """`details` must predate the renaming. A corridor with no segment left is dropped."""
        removed = [i for each in self.by_name.values() for i in each.segments if not ids.get(i, i)]
        lengths = details.metres(removed)
        kept = [_renamed_corridor(each, ids, lengths) for each in self.by_name.values()]
        return self.replaced_by([each for each in kept if each.segments])


def _renamed_corridor(corridor: Corridor, ids: NewIds, lengths: Mapping[str, float]) -> Corridor:
    earlier_gaps = {(gap.after, gap.before): gap.metres for gap in corridor.gaps}
    segments: list[str] = []
    gaps: list[Gap] = []
    missing: list[float | None] = []  # the lengths removed since the last segment kept
    for previous, old in zip(["", *corridor.segments], corridor.segments, strict=False):
        if (previous, old) in earlier_gaps:
            missing.append(earlier_gaps[previous, old])
        if (new := ids.get(old, old)) is None:
            missing.append(lengths.get(old))
            continue
        if segments and missing:
            metres = None if None in missing else round(sum(filter(None, missing)), 1)
            gaps.append(Gap(after=segments[-1], before=new, metres=metres))
        is_merged_with_previous = previous != old and ids.get(previous, previous) == new
        if not is_merged_with_previous:
            segments.append(new)
        missing = []
    return corridor.model_copy(update={"segments": segments, "gaps": gaps})


class FormerIds(_StoredJson):
    """The ids that segments had before they were renamed."""

    @cached_property
    def successors(self) -> dict[str, str]:
        """For each former id, the id that its segment has now."""
        return dict(orjson.loads(self.json.tobytes() or b"{}"))

    def renamed(self, ids: NewIds) -> "FormerIds":
        followed = {old: ids.get(new, new) for old, new in self.successors.items()} | dict(ids)
        taken = set(ids.values())
        pairs = [(old, new) for old, new in followed.items() if new and old not in taken]
        newest = dict(pairs[-_MOST_FORMER_IDS:])
        return FormerIds(np.frombuffer(orjson.dumps(newest), np.uint8))
