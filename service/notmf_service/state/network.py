"""One network at one version, as immutable records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Self
from uuid import uuid4

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from notmf.backend import Bools, Ints, ModelConfig, Stream
from notmf_service.errors import ConflictError
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.sensor_faults import SEGMENT, SensorFaults
from notmf_service.schemas import FeedShift, FitRecord
from notmf_service.settings import NetworkSettings
from notmf_service.state.details import Box, Details
from notmf_service.state.exclusions import Exclusions
from notmf_service.state.named_lists import Closures, Corridors, FormerIds
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.state.step_index import StepIndex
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

    @cached_property
    def closed(self) -> Exclusions:
        """The readings that are set aside because their road was closed."""
        return Exclusions.of_closures(self.closures, self.segments.numbers, self.meta.grid)

    @cached_property
    def exclusions(self) -> Exclusions:
        """All readings that are set aside."""
        return Exclusions(np.vstack([self.faults.table, self.closed.table]))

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
        last = self.stream.last_steps(numbers)
        is_set_aside = np.isin(numbers, self.exclusions.table[:, SEGMENT])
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
