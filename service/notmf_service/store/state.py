"""One network at one version, as immutable records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self
from uuid import uuid4

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from notmf.backend import ModelConfig, Stream
from notmf_service.quality.anomalies import AnomalyLog
from notmf_service.quality.closures import Closures
from notmf_service.quality.exclusions import Exclusions
from notmf_service.quality.sensor_faults import SensorFaults
from notmf_service.schemas import FeedShift, FitRecord
from notmf_service.segments import Details
from notmf_service.settings import NetworkSettings
from notmf_service.steps.averaging import Means, Samples
from notmf_service.steps.grid import Grid
from notmf_service.steps.retention import StepIndex
from notmf_service.steps.segments import SegmentIndex
from notmf_service.travel.corridors import Corridors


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
    requested: int = 0  # a fit is wanted that has seen `inputs` of at least this
    served: FitAttempt | None = None
    failed: FitAttempt | None = None
    records: list[FitRecord] = Field(default_factory=list)


class Metadata(_Frozen):
    """The small part of a network."""

    settings: NetworkSettings
    incarnation: str = Field(default_factory=lambda: uuid4().hex)  # tells namesakes apart
    version: int = 1
    version_token: str = ""  # tells apart two versions that a failover gave one number
    inputs: int = 1  # the version that last changed what a fit would be given
    backfill: int = 0  # a running count of readings that came more than a day late
    details_version: int = 0  # the version that last changed names or geometry
    origin: AwareDatetime | None = None
    totals: NetworkTotals = Field(default=NetworkTotals(), alias="holdings")
    fits: FitLog = FitLog()
    feed_shift: FeedShift | None = None
    corrections: tuple[int, int] = (0, 0)  # readings lately sent again much changed, and the origin

    @property
    def grid(self) -> Grid:
        return Grid.of(self.settings)

    @property
    def config(self) -> ModelConfig:
        chosen = self.settings.model_dump(include={field.name for field in fields(ModelConfig)})
        return ModelConfig(steps_per_hour=self.settings.steps_per_hour, **chosen)

    def with_new_inputs(self, *, batches: int = 1, **changes: Any) -> Self:
        version = self.version + batches
        return self.replace(version=version, inputs=version, **changes)


@dataclass(frozen=True)
class State:
    """All of a network but its readings, which are fetched by step."""

    meta: Metadata
    segments: SegmentIndex = field(default_factory=SegmentIndex)
    step_index: StepIndex = field(default_factory=StepIndex)
    stream: Stream | None = None
    details: Details = field(default_factory=Details)
    closures: Closures = field(default_factory=Closures)
    faults: SensorFaults = field(default_factory=SensorFaults)
    anomalies: AnomalyLog = field(default_factory=AnomalyLog)
    corridors: Corridors = field(default_factory=Corridors)

    @cached_property
    def exclusions(self) -> Exclusions:
        return Exclusions.of(self.faults, self.closures, self.segments.numbers, self.meta.grid)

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


@dataclass(frozen=True)
class Edit:
    """The next state, and the readings to write with it. None deletes."""

    state: State
    means: Mapping[int, Means | None] = field(default_factory=dict)
    samples: Mapping[int, Samples | None] = field(default_factory=dict)
    on_sending: Callable[[], object] = lambda: None  # From then on, a commit mostly waits.
