"""The replies of the HTTP API, as the server documents them and the client parses them."""

from datetime import date, datetime
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, Field

from notmf_service.settings import NetworkSettings
from notmf_service.units import Unit

SensorHealth = Literal["ok", "stuck", "erratic", "silent", "retired"]
AlertKind = Literal["congestion", "stale_feed", "sensor", "feed_shift", "queue"]
SkipReason = Literal["missing", "implausible", "future", "too_old", "filtered", "malformed"]
TripSkipReason = Literal["implausible", "future", "off_the_map", "malformed"]

_SET_ASIDE = "whose readings are kept from the model, as those of a faulty sensor."
_DOUBTFUL = "whose slow readings count, though its sensor may be faulty."
_STALE = "True once the origin is more than `stale_after_minutes` behind the clock."


class Problem(BaseModel):
    """An error, after RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class FitStatus(BaseModel):
    state: Literal["waiting_for_data", "queued", "running", "fitted", "failed"]
    progress: float | None = Field(default=None, description="From 0 to 1, while running.")
    detail: str | None = Field(default=None, description="What is lacking, or what went wrong.")
    fitted_at: datetime | None = None


class FeedShift(BaseModel):
    """Nearly all readings are far from their baselines, and to the same side."""

    since: datetime
    ratio: float = Field(description="The median reading over its baseline, in the newest step.")


class NetworkStatus(BaseModel):
    version: int
    details_version: int = Field(description="The version that last changed names or geometry.")
    method: str = Field(description="What forecasts now: the model, or `profile` before a fit.")
    origin: datetime | None = Field(description="The start of the newest step received.")
    origin_age_seconds: int | None
    stale: bool = Field(default=False, description=_STALE)
    oldest: datetime | None = Field(description="The start of the oldest step retained.")
    segments: int
    steps: int = Field(description="Retained steps that hold data.")
    readings: int
    fit: FitStatus
    feed_shift: FeedShift | None = None


class Network(BaseModel):
    name: str
    settings: NetworkSettings
    status: NetworkStatus
    warnings: list[str] = Field(default=[], description="About its settings.")


class NetworkList(BaseModel):
    networks: list[Network]


class Choice(BaseModel):
    value: str
    basis: Literal["stated", "assumed"] = Field(
        description="`stated` by an option, the file or its publisher."
    )

    @classmethod
    def of(cls, value: str, is_stated: bool) -> Self:
        return cls(value=value, basis="stated" if is_stated else "assumed")


class ReadAs(BaseModel):
    """How a batch was understood. A column that played no part is null."""

    layout: Choice
    id_column: Choice | None
    time_column: Choice | None
    speed_column: Choice | None
    count_column: Choice | None
    unit: Choice
    timezone: Choice

    def __str__(self) -> str:
        parts = (
            f"{name.removesuffix('_column')} {choice.value}"
            + (" (assumed)" if choice.basis == "assumed" else "")
            for name, choice in self
            if choice
        )
        return f"Read as: {'; '.join(parts)}."


class Receipt(BaseModel):
    """What became of a batch."""

    accepted: int
    replaced: int = Field(default=0, description="Accepted rows that a later one overwrote.")
    skipped: dict[SkipReason, int]
    new_segments: int
    origin: datetime | None
    version: int
    read_as: ReadAs | None = None
    warnings: list[str] = Field(default=[], description="What looks wrong, but was taken.")


class Deletion(BaseModel):
    deleted: int = Field(description="Readings removed, one for each segment and step.")
    origin: datetime | None
    version: int


class Removal(BaseModel):
    removed: int
    deleted: int = Field(description="Readings removed with them.")
    unknown: list[str] = Field(description="Ids that the network did not have.")
    version: int


class Renaming(BaseModel):
    renamed: int
    merged: int = Field(default=0, description="How many of the new ids had readings already.")
    version: int


class Closure(BaseModel):
    name: str
    segments: list[str]
    start: datetime
    end: datetime


class ClosureList(BaseModel):
    closures: list[Closure]


class Override(Closure):
    """An operator's verdict on some sensors' readings, which outranks the checks."""

    verdict: Literal["sound", "faulty"]


class OverrideList(BaseModel):
    overrides: list[Override]


class Gap(BaseModel):
    """Two segments in a row that are known not to join. The way between them is not timed."""

    after: str
    before: str
    metres: float | None = Field(description="How far apart they are, if that is known.")


class TravelTimes(BaseModel):
    """Lists have an entry for each departure. It is null for one that would meet a closure."""

    network: str
    version: int
    origin: datetime | None = Field(description="Null for a route on a map with no readings.")
    stale: bool = Field(description=_STALE)
    length_m: float
    inferred_m: float = Field(default=0, description="How much of it has never had a reading.")
    segment_ids: list[str] = []
    learned_from_trips: int = Field(
        default=0,
        description="How many finished trips all these times were learned from, as door-to-door "
        "times. With 0, they come from the roads' speeds alone.",
    )
    free_flow_seconds: float
    departures: list[datetime]
    seconds: list[float | None]
    typical_seconds: list[float]
    level: float | None
    lower: list[float | None] | None
    upper: list[float | None] | None
    best_departure: datetime | None = Field(description="That of the shortest trip.")
    closed: list[str] = Field(description="The segments that some departure would find closed.")
    gaps: list[Gap] = []
    set_aside: list[str] = Field(default=[], description=f"Segments {_SET_ASIDE}")
    doubtful: list[str] = Field(default=[], description=f"Segments {_DOUBTFUL}")


class LineString(BaseModel):
    """GeoJSON: each position is a longitude and a latitude."""

    type: Literal["LineString"]
    coordinates: list[list[float]]


class QuickestRoute(TravelTimes):
    """The quickest way for the first departure. Its first and last segments count in part."""

    geometry: LineString
    warnings: list[str]


class Queue(BaseModel):
    head: str = Field(description="Its most downstream segment.")
    name: str | None = Field(description="That of the road that holds most of it.")
    segment_ids: list[str] = Field(description="In driving order, with those in its gaps.")
    length_m: float
    speed: float
    delay_seconds: float = Field(description="How much longer it takes than at free flow.")
    typical_delay_seconds: float = Field(description="The same, at the usual speeds for the time.")
    since: datetime = Field(description="The start of its first step, a day earlier at most.")
    clears: datetime | None = Field(description="Null if it lasts for more than a day.")
    is_typical: bool = Field(description="True if the typical delay is at least half its own.")


class Queues(BaseModel):
    network: str
    version: int
    at: datetime = Field(description="The start of the step.")
    unit: Unit
    stale: bool = Field(description=_STALE)
    queues: list[Queue]


class Bottleneck(BaseModel):
    head: str
    name: str | None
    occurrences: int = Field(description="Queues, each from its start to its end.")
    minutes: int
    mean_length_m: float
    impact: float = Field(description="The sum of metres times minutes.")


class Bottlenecks(BaseModel):
    """`start` and `end` are cut to the steps that the network holds."""

    network: str
    version: int
    start: datetime
    end: datetime
    bottlenecks: list[Bottleneck]


class TripsReceipt(BaseModel):
    accepted: int
    skipped: dict[TripSkipReason, int]
    kept: int = Field(description="How many trips the network's sample holds now.")
    version: int
    warnings: list[str]


class TripAccuracy(BaseModel):
    """Each trip was timed without its own day's readings, by a model that had not seen it."""

    trips: int = Field(description="How many it was learned from.")
    mae_seconds: float = Field(description="The mean absolute error.")
    unlearned_mae_seconds: float = Field(description="The same for the typical speeds alone.")


class Trips(BaseModel):
    """An accuracy is null until a fit has had enough trips of that kind."""

    network: str
    version: int
    kept: int
    routes: TripAccuracy | None = Field(default=None, description="Knowing only the two ends.")
    paths: TripAccuracy | None = Field(default=None, description="Knowing the path driven.")


class Corridor(BaseModel):
    name: str
    segments: list[str]
    alert_ratio: float
    alert_within_minutes: int
    gaps: list[Gap] = []


class CorridorStatus(Corridor):
    """For a departure now. The numbers are null while the forecast does not reach that far."""

    length_m: float | None = None
    seconds: float | None = None
    typical_seconds: float | None = None
    free_flow_seconds: float | None = None
    closed: list[str] = Field(default_factory=list)
    set_aside: list[str] = []
    doubtful: list[str] = []


class CorridorList(BaseModel):
    corridors: list[CorridorStatus]


class Alert(BaseModel):
    id: str
    kind: AlertKind
    subject: str = Field(description="The corridor, the segment or the network.")
    opened: datetime
    closed: datetime | None
    detail: str


class AlertList(BaseModel):
    alerts: list[Alert]


class SegmentsReceipt(BaseModel):
    described: int
    with_geometry: int
    with_readings: int = Field(description="How many of the ids the feed has used so far.")
    version: int
    replaced: int = Field(default=0, description="Rows that another with the same id overwrote.")
    malformed: int = 0
    warnings: list[str] = []


class Reading(BaseModel):
    timestamp: datetime
    speed: float


class Segment(BaseModel):
    segment_id: str
    name: str | None
    geometry: dict[str, Any] | None = Field(description="GeoJSON.")
    coverage: float = Field(description="The share of steps in which it had a reading.")
    free_flow: float | None = Field(description="Its usual speed in its four fastest hours.")
    last_reading: Reading | None
    road_class: str | None = None
    speed_limit_kmh: float | None = None
    length_m: float | None = Field(default=None, description="As given, or else of its line.")
    health: SensorHealth = "ok"
    set_aside: bool = Field(default=False, description=f"True for one {_SET_ASIDE}")
    doubtful: bool = Field(default=False, description=f"True for one {_DOUBTFUL}")


class SegmentPage(BaseModel):
    network: str
    unit: Unit
    version: int
    total: int = Field(description="How many match the search, on all pages.")
    offset: int
    segments: list[Segment]


class SpeedTable(BaseModel):
    """Speeds with one row for each of `segment_ids` and one column for each of `timestamps`."""

    network: str
    unit: Unit
    method: str
    version: int
    origin: datetime
    origin_age_seconds: int
    stale: bool = Field(default=False, description=_STALE)
    timestamps: list[datetime]
    segment_ids: list[str]
    speeds: list[list[float]]
    closed: list[list[bool]] | None = Field(
        default=None, description="True within a closure. Left out if it would be all false."
    )
    set_aside: list[list[bool]] | None = Field(
        default=None, description=f"True for a segment {_SET_ASIDE} Left out if all false."
    )
    doubtful: list[list[bool]] | None = Field(
        default=None, description=f"True for a segment {_DOUBTFUL} Left out if all false."
    )
    unknown: list[str] | None = Field(default=None, description="Ids that `unknown=skip` left out.")


class Forecast(SpeedTable):
    """The steps after the origin. The bounds come only when `level` is asked for."""

    level: float | None = None
    lower: list[list[float]] | None = None
    upper: list[list[float]] | None = None
    inferred: list[list[bool]] | None = Field(
        default=None, description="True for a segment that has never reported. Else left out."
    )


class Speeds(Forecast):
    """Any steps. In the newest one, a speed follows the segment's latest readings."""

    kinds: list[Literal["past", "forecast"]]
    typical: list[list[float]] | None = Field(default=None, description="If asked for.")


class Congestion(BaseModel):
    """The mean share of free flow at each step, over a sample of the segments."""

    network: str
    version: int
    segments: int
    timestamps: list[datetime]
    ratios: list[float]
    typical: list[float]
    set_aside: int = Field(default=0, description="How many of the segments are set aside now.")
    holidays: dict[date, str] = Field(description="The names of those that the steps touch.")


class Estimates(SpeedTable):
    """Past steps: each reading, and the model's estimate where there was none."""

    observed: list[list[bool]] = Field(description="True where the speed is a reading.")


class Errors(BaseModel):
    mae: float
    rmse: float
    mape: float | None = Field(description="In percent, over readings that are not near zero.")


class LeadAccuracy(Errors):
    lead: int = Field(description="In steps.")
    readings: int
    coverage: float = Field(description="The percentage of readings inside the interval.")
    profile: Errors = Field(description="The plain hour-of-week mean, on the same readings.")


class Accuracy(BaseModel):
    """Errors of forecasts as they were issued."""

    network: str
    unit: Unit
    method: str
    version: int
    level: int = Field(description="Of the intervals whose coverage is given.")
    days: int = Field(description="How far back from the origin the scores reach, at most.")
    segments: int = Field(description="How many are scored: all, or a sample of a large network.")
    leads: list[LeadAccuracy]


class Coverage(BaseModel):
    """How many segments had a reading, for each step up to the origin."""

    network: str
    version: int
    segments: int
    timestamps: list[datetime]
    readings: list[int]


class Anomaly(BaseModel):
    segment_id: str
    timestamp: datetime | None = None
    speed: float
    forecast: float
    lower: float
    upper: float
    score: float = Field(description="The miss, in multiples of the way to the nearer bound.")


class Anomalies(BaseModel):
    """Readings that lie far outside the forecast made for them, worst first."""

    network: str
    unit: Unit
    version: int
    origin: datetime
    level: int
    total: int = Field(description="How many there are, before `limit`.")
    anomalies: list[Anomaly]
    feed_shift: FeedShift | None = None


class FitRecord(BaseModel):
    """One attempt to fit W."""

    finished_at: AwareDatetime
    seconds: float
    model: str
    origin: AwareDatetime
    segments: int
    readings: int
    error: str | None = None


class Neighbour(BaseModel):
    segment_id: str
    strength: float = Field(description="A correlation of residuals, from 0 to 1.")


class Model(BaseModel):
    """The model being served. Its factors are null before the first fit."""

    network: str
    method: str
    version: int
    settings: NetworkSettings = Field(description="As in use, with the fit's own choices.")
    fits: list[FitRecord] = Field(description="The latest fits, newest last.")
    timestamps: list[datetime] | None = Field(description="One for each column of X.")
    temporal_factors: list[list[float]] | None = Field(description="X, as R x T.")
    coefficients: list[list[float]] | None = Field(description="A, as R x dR with lag 1 first.")
    neighbours: list[Neighbour] | None = Field(
        default=None, description="Of `segment`. Empty while the short-range model is not in use."
    )
