"""A state as arrays, each in a field that never changes, named for the revision that wrote it.

A reader fetches the names that it lacks, and a writer sends the array objects that are new.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from notmf.backend import Arrays, branch, flatten, rebuild
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.sensor_faults import SensorFaults
from notmf_service.state.details import Details
from notmf_service.state.network import Metadata, State
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.state.step_index import StepIndex
from notmf_service.state.trip_model import TripModels
from notmf_service.state.trip_sample import Day, TripSample
from notmf_service.store import codec
from notmf_service.store.fields import METADATA, STEP_INDEX

LISTING = METADATA, STEP_INDEX, "manifest"
"""The fields that say what a network holds at one moment."""

_IDS_PER_ARRAY = 8192
_ID_BYTES = 150  # of a string, in a list and a dict

_IdLists = tuple[NDArray[np.uint8], ...]


def decode_metadata(blob: bytes) -> Metadata:
    with codec.decoding(METADATA):
        return Metadata.model_validate_json(blob)


def decode_step_index(blob: bytes) -> StepIndex:
    with codec.decoding(STEP_INDEX):
        step_index = StepIndex(codec.decode_array(blob))
        if (
            step_index.table.shape[1:] != StepIndex().table.shape[1:]
            or (np.diff(step_index.steps) <= 0).any()
        ):
            raise ValueError("not a row for each step, in order")
    return step_index


def decode_arrays(blobs: Iterable[tuple[str, bytes]]) -> Arrays:
    arrays = {}
    for field, blob in blobs:
        with codec.decoding(field):
            arrays[field] = codec.decode_array(blob)
    return arrays


@dataclass(frozen=True)
class Manifest:
    arrays: list[str]
    outline: Any  # how they fit together into the forecaster, the ids and the details

    @staticmethod
    def of(listing: Mapping[str, bytes]) -> "Manifest":
        with codec.decoding("manifest"):
            parsed = orjson.loads(listing["manifest"])
            return Manifest([str(field) for field in parsed["arrays"]], parsed["outline"])

    def sums(self) -> list[str]:
        """The arrays of the running statistics, which are most of a model."""
        with codec.decoding("manifest"):
            if not (stream := self.outline[0]):
                return []
            rows = reduce(branch, ["journal", "checkpoint", "rows"], stream)
            return [row["array"] for row in rows if row]

    def metrics(self) -> "Manifest | None":
        """Of the forecaster's running errors alone."""
        with codec.decoding("manifest"):
            if not (stream := self.outline[0]):
                return None
            outline = branch(stream, "metrics")
            return Manifest([part["array"] for part in outline["fields"].values()], outline)


@dataclass(frozen=True)
class Snapshot:
    revision: str  # random, since a version number can come twice after a failover
    state: State
    manifest: Manifest
    arrays: Arrays
    id_lists: _IdLists

    @cached_property
    def size(self) -> int:
        arrays = sum(array.nbytes for array in self.arrays.values())
        return arrays + _ID_BYTES * len(self.state.segments)

    @staticmethod
    def of(state: State, revision: str, previous: "Snapshot | None") -> "Snapshot":
        """Take `state` apart, keeping the name of every array that it shares with `previous`."""
        id_lists = _id_lists(state.segments, previous)
        outline, arrays = flatten(
            _tree(state, id_lists),
            prefix=f"arrays/{revision}/",
            named=previous.arrays if previous else {},
        )
        return Snapshot(revision, state, Manifest(list(arrays), outline), arrays, id_lists)

    @staticmethod
    @codec.decoding("manifest")
    def assembled(
        revision: str, listing: Mapping[str, bytes], held: Arrays, previous: "Snapshot | None"
    ) -> "Snapshot":
        """Put fetched arrays together again. What `previous` has decoded already is kept."""
        manifest = Manifest.of(listing)
        arrays = {field: held[field] for field in manifest.arrays}
        old_outline = previous.manifest.outline if previous else ()
        old_tree = (
            _tree(previous.state, previous.id_lists)[: len(old_outline)] if previous else None
        )
        tree = rebuild(manifest.outline, arrays, like=(old_outline, old_tree))
        stream, id_lists, parquet, *quality = tree  # Format 1 has nothing after the details.
        if previous and id_lists is previous.id_lists:
            segments = previous.state.segments
        else:
            ids = [i for listed in id_lists for i in orjson.loads(listed.data)]
            segments = (previous.state.segments if previous else SegmentIndex()).succeeded_by(ids)
        same_details = previous and previous.state.details.parquet is parquet
        details = previous.state.details if previous and same_details else Details(parquet)
        meta, step_index = (
            decode_metadata(listing[METADATA]),
            decode_step_index(listing[STEP_INDEX]),
        )
        state = State(meta, segments, step_index, stream, details)
        if quality:
            closures, faults, anomalies, corridors, *later = quality
            before = previous.state if previous else state
            state = replace(
                state,
                closures=before.closures.holding(closures),
                corridors=before.corridors.holding(corridors),
                faults=SensorFaults.stored(faults),
                anomalies=AnomalyLog(anomalies),
            )
            if later:  # Format 2 ends with the corridors.
                state = replace(
                    state,
                    former_ids=before.former_ids.holding(later[0]),
                    overrides=before.overrides.holding(later[1]),
                )
            if later[3:]:
                trips = TripSample(tuple(Day(*day) for day in later[2]))
                state = replace(state, trips=trips, trip_models=TripModels.stored(later[3]))
        return Snapshot(revision, state, manifest, arrays, id_lists)


def _tree(state: State, id_lists: _IdLists) -> tuple[Any, ...]:
    quality = state.closures.json, state.faults.table, state.anomalies.arrays
    by_id = state.corridors.json, state.former_ids.json, state.overrides.json
    trips = state.trips.days, state.trip_models
    return state.stream, id_lists, state.details.parquet, *quality, *by_id, *trips


def _id_lists(segments: SegmentIndex, previous: Snapshot | None) -> _IdLists:
    """The ids as JSON lists. Where they were only appended to, just the last are made anew."""
    full: _IdLists = ()
    if previous:
        if (known := previous.state.segments) is segments:
            return previous.id_lists
        if segments.ids[: len(known)] == known.ids:
            full = previous.id_lists[: len(known) // _IDS_PER_ARRAY]
    firsts = range(len(full) * _IDS_PER_ARRAY, len(segments), _IDS_PER_ARRAY)
    listed = (orjson.dumps(segments.ids[first : first + _IDS_PER_ARRAY]) for first in firsts)
    return *full, *(np.frombuffer(each, np.uint8) for each in listed)
