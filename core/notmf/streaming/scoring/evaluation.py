"""Keeping forecasts until their readings arrive, then scoring them and finding anomalies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import Step
from notmf.streaming.features.baselines import MIN_SPEED, SegmentStats
from notmf.streaming.features.holidays import Holidays
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.models.intervals import Calibration
from notmf.streaming.models.predictor import ForecastPlan, in_chunks

SCORED_LEVEL = 90
SCORED_DAYS = 14

_SCORED_SEGMENTS = 1000
_STANDSTILL, _STANDSTILL_SCORE = (
    4,
    2.5,
)  # A speed under a quarter of its forecast scores 2.5 or more.
_MOVING = 0.3  # A standstill counts only if the forecast was above this share of the typical speed.
_MIN_FOR_MAPE = 0.1  # MAPE skips speeds under this share of the usual, which would dominate it.


@lru_cache
def sample(segments: int, size: int = _SCORED_SEGMENTS) -> Ints:
    """All segments, or about `size` of them, spaced by the golden ratio to avoid any pattern."""
    if segments <= size:
        return np.arange(segments, dtype=np.int32)
    return np.unique((np.arange(size) * 0.6180339887498949 % 1 * segments).astype(np.int32))


class Outcome(NamedTuple):
    """One lead of a forecast, for the segments that then had a reading."""

    truth: Floats
    training_rows: Floats
    candidates: Floats | None
    congestion: Ints | None
    speeds: Floats
    lower: Floats
    upper: Floats
    profile: Floats
    spread: Floats


@dataclass(frozen=True, eq=False)
class PendingForecast:
    """One lead of one forecast, for the `sample` of a network of `segments`."""

    target: int
    lead: int
    segments: int
    table: Floats  # the fields of `Outcome` from `speeds` on, and then the training rows
    candidates: Floats | None = None  # the base forecast, and then each candidate's difference
    congestion: Ints | None = None
    members: Ints | None = None  # the segments that were forecast, if they are not the `sample`

    def outcome(self, step: Step) -> Outcome:
        truth = step.at(sample(self.segments) if self.members is None else self.members)
        seen = ~np.isnan(truth)
        forecast, training_rows = np.split(self.table.compress(seen, axis=1), [5])
        candidates = None if self.candidates is None else self.candidates[:, seen]
        congestion = None if self.congestion is None else self.congestion[seen]
        return Outcome(truth[seen], training_rows, candidates, congestion, *forecast)


def pending_forecasts(
    stats: SegmentStats,
    plan: ForecastPlan,
    calibration: Calibration,
    segments: int,
    members: Ints | None,
) -> Iterator[PendingForecast]:
    leads, chunks = plan.steps - stats.now, list(plan.inputs(stats))
    base, baseline = plan.base(stats, chunks)
    candidates = plan.candidates(stats, base, baseline)
    speeds = plan.blended(stats, base, candidates)
    interval = plan.interval(stats, speeds, calibration.offsets(SCORED_LEVEL, leads))
    profile = stats.profile(plan.steps.tolist())
    tables = np.array([speeds, *interval.bounds(speeds), profile, interval.spread], np.float32)
    rows = [each.training_rows(i) for each in chunks for i in range(len(each.baseline))]
    for i, lead in enumerate(leads.tolist()):
        yield PendingForecast(
            stats.now + lead,
            lead,
            segments,
            np.vstack([tables[:, i], *rows[i : i + 1]]),
            None if candidates is None else np.vstack([base[i], candidates[:, i]]),
            None if interval.congestion is None else interval.congestion[i].copy(),
            members,
        )


@dataclass(frozen=True)
class ErrorMetrics:
    mae: float
    rmse: float
    mape: float | None


@dataclass(frozen=True)
class LeadMetrics:
    lead: int
    readings: int
    coverage: float
    model: ErrorMetrics
    profile: ErrorMetrics


class _Totals(NamedTuple):
    readings: float
    covered: float
    moving: float  # the readings that count for MAPE
    model_absolute: float
    profile_absolute: float
    model_squared: float
    profile_squared: float
    model_relative: float
    profile_relative: float

    def errors(self, absolute: float, squared: float, relative: float) -> ErrorMetrics:
        mape = 100 * relative / self.moving if self.moving else None
        return ErrorMetrics(absolute / self.readings, (squared / self.readings) ** 0.5, mape)


@dataclass(frozen=True, eq=False)
class RollingMetrics:
    """Totals of errors for each of the latest days that had any, and each lead."""

    leads: Ints
    days: Ints
    totals: Floats  # (days, leads, the fields of `_Totals`)

    @staticmethod
    def blank(leads: Ints) -> "RollingMetrics":
        totals = np.empty((0, len(leads), len(_Totals._fields)))
        return RollingMetrics(leads, np.empty(0, np.int64), totals)

    def including(self, forecast: PendingForecast, outcome: Outcome) -> "RollingMetrics":
        truth = outcome.truth
        errors = np.abs([outcome.speeds - truth, outcome.profile - truth])
        moving = truth > _MIN_FOR_MAPE * outcome.profile
        covered = (outcome.lower <= truth) & (truth <= outcome.upper)
        sums = errors.sum(1), np.square(errors).sum(1), (errors[:, moving] / truth[moving]).sum(1)
        added = _Totals(len(truth), covered.sum(), moving.sum(), *np.hstack(sums))

        day = forecast.target // self.leads[-1]
        days, totals = self.days, self.totals.copy()
        if day not in days[-1:]:
            kept = (days > day - SCORED_DAYS) & (days < day)
            days = np.append(days[kept], day)
            totals = np.pad(totals[kept], ((0, 1), (0, 0), (0, 0)))
        totals[-1, self.leads.searchsorted(forecast.lead)] += added
        return replace(self, days=days, totals=totals)

    def without_day_of(self, step: int) -> "RollingMetrics":
        kept = self.days != step // self.leads[-1]
        return replace(self, days=self.days[kept], totals=self.totals[kept])

    def by_lead(self) -> list[LeadMetrics]:
        totals = map(_Totals._make, self.totals.sum(axis=0).tolist())
        return [
            LeadMetrics(
                lead,
                int(t.readings),
                100 * t.covered / t.readings,
                t.errors(t.model_absolute, t.model_squared, t.model_relative),
                t.errors(t.profile_absolute, t.profile_squared, t.profile_relative),
            )
            for lead, t in zip(self.leads.tolist(), totals, strict=True)
            if t.readings
        ]


class AnomalyScores(NamedTuple):
    forecast: Floats
    lower: Floats
    upper: Floats
    score: Floats  # the error, in multiples of the distance to the bound on that side


@dataclass(frozen=True, eq=False)
class OneStepForecast:
    """The forecast for the open step, left unfinished until someone asks for it.

    Finishing it takes only the running statistics, which do not yet include the open step.
    """

    origin: int
    segments: int
    plan: ForecastPlan
    offsets: Floats  # the ends of the interval, in spreads
    typical_speed: float
    typical_scale: float

    def with_holidays(self, holidays: Holidays) -> "OneStepForecast":
        return replace(self, plan=self.plan.with_holidays(self.origin, holidays))

    def anomaly_scores(self, step: Step, running: RunningStats) -> AnomalyScores:
        plan = self.plan.with_holidays(self.origin, running.holidays)
        running = replace(
            running, typical_speed=self.typical_speed, typical_scale=self.typical_scale
        )

        def forecast(segments: Ints) -> list[Floats]:
            stats = SegmentStats(running, segments, self.origin)
            speeds = plan.speeds(stats)
            interval = plan.interval(stats, speeds, self.offsets.reshape(2, 1, -1))
            sides = (np.maximum(abs(end), 0.5) * interval.spread for end in interval[:2])
            return [speeds, *interval.bounds(speeds), *sides]

        was_known = step.segments < self.segments
        speeds, lower, upper, down, up = (
            was_known * in_chunks(forecast, step.segments, (5, 1))[:, 0]
        )
        error = step.speeds - speeds
        way = np.where(error < 0, down, up)
        score = np.divide(np.abs(error), way, out=np.zeros_like(way), where=way > 0)
        # A noisy road's interval can reach down to zero, but a standstill is still an anomaly.
        slowdown = np.log(np.maximum(speeds / step.speeds.clip(0.01 * speeds + MIN_SPEED), 1))
        is_stopped = (slowdown > np.log(_STANDSTILL)) & (speeds > _MOVING * self.typical_speed)
        score = np.maximum(score, is_stopped * _STANDSTILL_SCORE * slowdown / np.log(_STANDSTILL))
        return AnomalyScores(speeds, lower, upper, score.astype(np.float32))
