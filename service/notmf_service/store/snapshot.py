"""A state as named arrays, each stamped with the revision that last wrote it.

Comparing stamps tells a reader what to fetch, and comparing identities tells a writer what to send.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from notmf.records import Arrays, flatten, rebuild
from notmf_service.segments import Details
from notmf_service.steps.ledger import Ledger
from notmf_service.steps.segments import SegmentIndex
from notmf_service.store.state import Facts, State

_IDS_PER_ARRAY = 8192


@dataclass(frozen=True)
class Manifest:
    outline: Any  # how the arrays fit together into the forecaster
    stamps: Mapping[str, str]


@dataclass(frozen=True)
class Snapshot:
    revision: str  # random, since a version number can come twice after a failover
    state: State
    manifest: Manifest
    arrays: Arrays

    @staticmethod
    def of(state: State, revision: str, previous: "Snapshot | None") -> "Snapshot":
        """Take `state` apart, keeping the stamp of every array that it shares with `previous`."""
        outline, model = flatten(state.stream)
        arrays = {**model, **_id_arrays(state.segments, previous)}
        arrays |= {"ledger": state.ledger.table, "details": state.details.parquet}
        stamps = dict.fromkeys(arrays, revision)
        if previous:
            shared = (name for name, array in arrays.items() if previous.arrays.get(name) is array)
            stamps |= {name: previous.manifest.stamps[name] for name in shared}
        return Snapshot(revision, state, Manifest(outline, stamps), arrays)

    @staticmethod
    def assembled(
        revision: str, facts: Facts, manifest: Manifest, arrays: Arrays, previous: "Snapshot | None"
    ) -> "Snapshot":
        """Put fetched arrays together again."""
        names = _id_names(facts.holdings.segments)
        same_ids = previous and len(previous.state.segments) == facts.holdings.segments
        if previous and same_ids and all(previous.arrays[name] is arrays[name] for name in names):
            segments = previous.state.segments
        else:
            ids = [i for name in names for i in orjson.loads(arrays[name].data)]
            segments = SegmentIndex(ids, {i: n for n, i in enumerate(ids)})
        details = Details(arrays["details"])
        if previous and previous.arrays["details"] is details.parquet:
            details = previous.state.details  # which may be decoded already
        stream = rebuild(manifest.outline, arrays)
        state = State(facts, segments, Ledger(arrays["ledger"]), stream, details)
        return Snapshot(revision, state, manifest, arrays)

    def written(self) -> Arrays:
        """The arrays that are new in this revision."""
        stamps = self.manifest.stamps
        return {name: array for name, array in self.arrays.items() if stamps[name] == self.revision}


def _id_names(segments: int) -> dict[str, int]:
    return {f"ids/{first}": first for first in range(0, segments, _IDS_PER_ARRAY)}


def _id_arrays(segments: SegmentIndex, previous: Snapshot | None) -> Arrays:
    """The ids as JSON lists. They are append-only, so only the last lists are made anew."""
    arrays = {}
    for name, first in _id_names(len(segments)).items():
        end = min(first + _IDS_PER_ARRAY, len(segments))
        if previous and end <= len(previous.state.segments):
            arrays[name] = previous.arrays[name]
        else:
            arrays[name] = np.frombuffer(orjson.dumps(segments.ids[first:end]), np.uint8)
    return arrays
