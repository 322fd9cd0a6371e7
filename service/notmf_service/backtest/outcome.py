"""What a backtest found, as the table, the JSON and the report all read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from notmf.arrays import Floats
from notmf_service.settings import NetworkSettings


@dataclass(frozen=True)
class Dataset:
    """Readings on the wall-clock grid. Columns from `test_start` on are the test period."""

    settings: NetworkSettings
    segment_ids: Sequence[str]
    timestamps: Sequence[datetime]  # in UTC, one for each column
    speeds: Floats  # segments x steps, NaN for missing
    test_start: int


@dataclass(frozen=True)
class Score:
    rmse: float
    mae: float
    mape: float | None  # in percent
    readings: int
    left_out_of_mape: int  # readings so near zero that a percentage of them means nothing
    coverage: float | None  # percent inside the 90% interval, for methods that give one


@dataclass(frozen=True)
class Run:
    """One method, forecasting the test period `horizon` steps at a time."""

    method: str
    horizon: int
    order: int | None
    season: int | None
    rank: int | None
    score: Score
    seconds: float
    forecasts: Floats  # segments x test steps; column t has a lead of t % horizon + 1


@dataclass(frozen=True)
class Factorization:
    """X and A of a NoTMF run, at the end of the test period."""

    method: str
    temporal_factors: Floats  # R x T, ending with the data set's last column
    coefficients: Floats  # R x dR


@dataclass(frozen=True)
class Failure:
    method: str  # with the options that were chosen for it
    reason: str


@dataclass(frozen=True)
class Outcome:
    dataset: Dataset
    runs: Sequence[Run]
    factorization: Factorization | None
    failures: Sequence[Failure] = ()
