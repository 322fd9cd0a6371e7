"""One network at one version, as immutable records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Self
from uuid import uuid4

import numpy as np
import polars as pl
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from notmf.backend import Bools, Floats, Ints, ModelConfig, Stream
from notmf_service.errors import ConflictError
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.sensor_faults import (
    DECLARED,
    DOUBTFUL,
    FIRST,
    KIND,
    ONGOING,
    SEGMENT,
    SET_ASIDE,
    STOP,
    STUCK,
    VERDICT,
    SensorFaults,
)
from notmf_service.schemas import FeedShift, FitRecord
from notmf_service.settings import NetworkSettings
from notmf_service.state.details import Box, Details
from notmf_service.state.exclusions import Exclusions, cut_out, declared
from notmf_service.state.named_lists import Closures, Corridors, FormerIds, Overrides
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.state.step_index import StepIndex
from notmf_service.state.trip_model import TripModels
from notmf_service.state.trip_sample import TripSample
from notmf_service.steps.grid import Grid, now

_STALE_STEPS = 3


class _Frozen(BaseModel):
    """Stored as JSON. To rename a field, keep its stored key as an alias."""

    model_config = ConfigDict(frozen=True, serialize_by_alias=True)

    def replace(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class NetworkTotals(_Frozen):
    """Totals, kept so that a status needs none of the arrays."""

    method: str = "profile"
    segments: int = 0
    steps: int = 0
    readings: int = 0
    oldest: AwareDatetime | None = None
    history_length: int = 0
    corridors: int = 0


class FitAttempt(_Frozen):
    """What a fit was given."""

    inputs: int
    backfill: int
    history_length: int | None = None
    record: FitRecord


class FitLog(_Frozen):
    requested: int = 0  # A fit is wanted on this version of `inputs`, or a later one.
    served: FitAttempt | None = None
    failed: FitAttempt | None = None
    records: list[FitRecord] = Field(default_factory=list)


class Metadata(_Frozen):
    """The part of a network that is small enough to read for every request."""

    settings: NetworkSettings
    incarnation: str = Field(default_factory=lambda: uuid4().hex)  # see `State`
    version: int = 1
    version_token: str = ""  # tells apart two versions that a failover gave one number
    inputs: int = 1  # the version that last changed what a fit would be given
    backfill: int = 0  # a running count of readings that came more than a day late
    details_version: int = 0  # the version that last changed names or geometry
    trips_deleted: int = 0  # the version that last deleted the trips
    origin: AwareDatetime | None = None
    totals: NetworkTotals = Field(default=NetworkTotals(), alias="holdings")
    fits: FitLog = FitLog()
    feed_shift: FeedShift | None = None
    corrections: tuple[int, int] = (0, 0)  # how many readings were corrected, and at which step

    @property
    def grid(self) -> Grid:
        return Grid.of(self.settings)

    @property
    def config(self) -> ModelConfig:
        chosen = self.settings.model_dump(include={field.name for field in fields(ModelConfig)})
        return ModelConfig(steps_per_hour=self.settings.steps_per_hour, **chosen)

    @property
    def stale_after_minutes(self) -> int:
        return self.settings.stale_after_minutes or _STALE_STEPS * self.settings.step_minutes

    @property
    def is_stale(self) -> bool:
        allowed = timedelta(minutes=self.stale_after_minutes)
        return self.origin is not None and now() - self.origin > allowed


@dataclass(frozen=True)
class State:
    """All of a network but its readings, which are fetched by step.

    Readings, the model and sensor faults know a segment by its number. The numbers change when a
    segment is removed or a backup is restored, and the network then gets a new `incarnation`.
    """

    meta: Metadata
    segments: SegmentIndex = field(default_factory=SegmentIndex)
    step_index: StepIndex = field(default_factory=StepIndex)
    stream: Stream | None = None
    details: Details = field(default_factory=Details)
    closures: Closures = field(default_factory=Closures)
    faults: SensorFaults = field(default_factory=SensorFaults)
    anomalies: AnomalyLog = field(default_factory=AnomalyLog)
    corridors: Corridors = field(default_factory=Corridors)
    former_ids: FormerIds = field(default_factory=FormerIds)
    overrides: Overrides = field(default_factory=Overrides)
    trips: TripSample = field(default_factory=TripSample)
    trip_models: TripModels = field(default_factory=TripModels)
    # What route searches have worked out for this state. It is not stored.
    cache: dict[object, tuple[Floats, Bools]] = field(
        default_factory=dict, init=False, compare=False
    )

    @cached_property
    def verdicts(self) -> Ints:
        """The rows of `faults`, as the operator's overrides leave them."""
        if not self.overrides.by_name:
            return self.faults.table
        sound, faulty = (
            declared(self.overrides.that_say(verdict), self.segments.numbers, self.meta.grid)
            for verdict in ("sound", "faulty")
        )
        return np.vstack([cut_out(self.faults.table, sound), faulty])

    @cached_property
    def exclusions(self) -> Exclusions:
        """The readings that are set aside: those of faulty sensors, and of closed roads."""
        closed = declared(self.closures.by_name.values(), self.segments.numbers, self.meta.grid)
        return Exclusions(
            np.vstack([self.verdicts[self.verdicts[:, VERDICT] == SET_ASIDE], closed])
        )

    @property
    def faulty_sensors(self) -> dict[int, str]:
        """The segments that the checks are setting aside now, each as `stuck` or `erratic`."""
        rows, now = self.verdicts, self.stream.origin if self.stream else 0
        rows = rows[(rows[:, FIRST] <= now) & (now < rows[:, STOP]) & (rows[:, KIND] != DECLARED)]
        faulty = rows[rows[:, VERDICT] == SET_ASIDE][:, [SEGMENT, KIND]].tolist()
        return {segment: "stuck" if kind == STUCK else "erratic" for segment, kind in faulty}

    def flags(self, numbers: Ints, steps: Ints | None = None) -> dict[str, Bools]:
        """The masks `set_aside` and `doubtful`, as segments x steps, unless they are all false.

        A step after the origin is forecast from it, and so has its flags. That is the default step.
        """
        if not (self.stream and len(rows := self.verdicts)):
            return {}
        origin = self.stream.origin
        steps = np.array([origin]) if steps is None else steps.clip(max=origin)
        is_met = (rows[:, FIRST] <= steps.max(initial=0)) & (
            rows[:, STOP] > steps.min(initial=origin)
        )
        flags = {}
        for flag, verdict in ("set_aside", SET_ASIDE), ("doubtful", DOUBTFUL):
            spells = rows[is_met & (rows[:, VERDICT] == verdict)]
            segments, places = np.unique(spells[:, SEGMENT], return_inverse=True)
            if len(segments) and (is_flagged := np.isin(numbers, segments)).any():
                by_segment = np.zeros((len(segments), len(steps)), np.bool_)
                inside = (spells[:, [FIRST]] <= steps) & (steps < spells[:, [STOP]])
                np.logical_or.at(by_segment, places, inside)
                flags[flag] = np.zeros((len(numbers), len(steps)), np.bool_)
                flags[flag][is_flagged] = by_segment[segments.searchsorted(numbers[is_flagged])]
        return {flag: mask for flag, mask in flags.items() if mask.any()}

    def count_set_aside(self, numbers: Ints) -> int:
        return int(np.sum(self.flags(numbers).get("set_aside", 0)))

    def last_steps(self, numbers: Ints) -> Ints:
        """Like `Stream.last_steps`, but it also knows of a last reading that was set aside."""
        assert self.stream
        spells = self.faults.table[self.faults.table[:, STOP] != ONGOING]
        ends = np.full(len(self.segments), -1)
        np.maximum.at(ends, spells[:, SEGMENT], spells[:, STOP] - 1)
        last = self.stream.last_steps(numbers)
        return np.where((last <= 0) & (ends[numbers] > 0), ends[numbers], last)

    def neighbours(self, numbers: Ints) -> Ints:
        """Some segments near each, as neighbours x segments: on the map, or else in order of id.

        Where there are too few, the segment itself fills the rest.
        """
        ids = pl.Series(self.segments.ids, dtype=pl.String)
        by_id = pl.arg_sort_by(pl.col("id").str.len_bytes(), "id")  # so that 9 comes before 10
        order = ids.to_frame("id").select(by_id).to_series().to_numpy()
        places = order.argsort()[numbers] + np.array([-2, -1, 0, 0, 1, 2])[:, None]
        found: Ints = order.take(places, mode="clip").astype(np.int64)
        rows = np.array([self.details.ids.get(self.segments.ids[n], -1) for n in numbers.tolist()])
        nearest = np.append(self.details.numbers_in(self.segments), -1)[self.details.nearest(rows)]
        for column, near in enumerate(nearest):
            if len(others := near[(near >= 0) & (near != numbers[column])]):
                found[:, column] = np.resize(others[: len(found)], len(found))
        return found

    def serving(self, name: str) -> tuple[Stream, datetime]:
        """The forecaster and its origin. `name` is the network's, for the error message."""
        if not (self.stream and self.meta.origin and len(self.step_index)):
            raise ConflictError(
                f"network {name!r} has no readings yet: "
                f"POST some to /v1/networks/{name}/observations"
            )
        return self.stream, self.meta.origin

    def is_known(self, segment: str) -> bool:
        return segment in self.segments.numbers or segment in self.details.ids

    def require_known(self, ids: Sequence[str]) -> None:
        self.segments.select([i for i in ids if not self.is_known(i)])

    def in_box(self, ids: Sequence[str] | None, bbox: Box) -> list[str]:
        """Those of `ids` that lie in the box. None stands for all that have had readings."""
        self.require_known(ids or [])
        inside = self.details.within(bbox)
        return [i for i in (self.segments.ids if ids is None else ids) if i in inside]

    def retired(self, numbers: Ints) -> Bools:
        """Which segments have no reading left in the window, not even one that is set aside."""
        if not (self.stream and len(held := self.step_index.steps)):
            return np.ones(len(numbers), np.bool_)
        last, spans = self.last_steps(numbers), self.exclusions.table
        is_set_aside = np.isin(numbers, spans[spans[:, STOP] > held[0], SEGMENT])
        # A new segment's first reading may lie in a step that the origin has yet to reach.
        is_waiting = (numbers >= self.stream.segments) & (held[-1] > self.stream.origin)
        gone: Bools = (last != 0) & (last < held[0]) & ~is_set_aside & ~is_waiting
        return gone

    def without_readings(self) -> "State":
        """The network without its readings, and without anything learned from them."""
        fits = FitLog(records=self.meta.fits.records)
        return replace(
            self,
            meta=self.meta.replace(origin=None, feed_shift=None, fits=fits),
            step_index=StepIndex(),
            stream=None,
            faults=SensorFaults(),
            anomalies=AnomalyLog(),
            trip_models=TripModels(),
        )

    def with_totals(self) -> "State":
        steps, meta = self.step_index.steps, self.meta
        totals = NetworkTotals(
            method=self.stream.method if self.stream else "profile",
            segments=len(self.segments),
            steps=len(steps),
            readings=int(self.step_index.readings.sum()),
            oldest=meta.grid.start_of(int(steps[0])) if len(steps) else None,
            history_length=meta.config.history_length(steps),
            corridors=len(self.corridors.by_name),
        )
        return replace(self, meta=meta.replace(totals=totals))
