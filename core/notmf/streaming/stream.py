"""All that the forecaster knows at one origin, and how a batch moves it to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.factorization.hyperparameters import Hyperparameters
from notmf.readings import EMPTY_STEP, History, Step
from notmf.streaming.features.baselines import MIN_SPEED, SegmentStats
from notmf.streaming.features.holidays import Holidays, Span
from notmf.streaming.features.journal import Journal, LateUpdate, StepUpdate
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.features.short_range import WINDOW
from notmf.streaming.models.blending import Blend
from notmf.streaming.models.intervals import Calibration
from notmf.streaming.models.predictor import ForecastPlan, Predictor, in_chunks
from notmf.streaming.models.sudden_jams import LatestReadings, following_jams
from notmf.streaming.scoring.evaluation import (
    SCORED_LEVEL,
    AnomalyScores,
    LeadMetrics,
    OneStepForecast,
    Outcome,
    PendingForecast,
    RollingMetrics,
    pending_forecasts,
    sample,
)
from notmf.threads import one_blas_thread

_NEARLY_COMPLETE = 0.85
_SAMPLED_RATIOS = 1000
_AMPLE_SEGMENTS = 2000
_STRIDES = {12: 5, 6: 5, 4: 3}  # By steps per hour. Each stride visits every step of the hour.


class Prediction(NamedTuple):
    speeds: Floats  # segments x leads
    bounds: tuple[Floats, ...] = ()  # lower and upper, if a level was asked for


class SegmentSummary(NamedTuple):
    coverage: Floats  # the share of steps in which it had a reading, of those that had any
    free_flow: Floats
    last_step: Ints
    last_speed: Floats  # NaN if there is none, or it was taken back


class TemporalFactors(NamedTuple):
    hyper: Hyperparameters
    steps: Ints
    x: Floats  # rank x steps
    a: Floats


@dataclass(frozen=True, eq=False)
class Stream:
    """The newest step stays open until a later one arrives.

    Only then does it enter the running statistics, get scored and train the residual model, so it
    makes no difference how many batches it came in.
    """

    origin: int
    segments: int
    open_step: Step
    journal: Journal
    predictor: Predictor
    calibration: Calibration
    metrics: RollingMetrics
    pending: tuple[PendingForecast, ...] = ()
    one_step: OneStepForecast | None = None
    closed: tuple[Step, ...] = (EMPTY_STEP,) * WINDOW  # the steps just before the origin
    retired: Ints | None = None  # in a large network, the segments with no reading at the fit
    latest: LatestReadings | None = None  # None in a model that does not follow sudden jams
    # A cache that holds the last result of `plan`, once there is one. It is not stored.
    _latest_plan: list[ForecastPlan] = field(default_factory=list, init=False, compare=False)

    @staticmethod
    def blank(running: RunningStats, origin: int, *, is_paper: bool = False) -> "Stream":
        # Forecasts are scored and learned from at these leads. Others are interpolated.
        leads = np.union1d(np.arange(1, 7), running.steps_per_hour * np.array([1, 3, 6, 12, 24]))
        predictor = Predictor(blend=None if is_paper else Blend.blank(leads))
        untested = Calibration.blank(leads, by_congestion=not is_paper), RollingMetrics.blank(leads)
        latest = None if is_paper else LatestReadings()
        return Stream(origin, 0, EMPTY_STEP, Journal(running), predictor, *untested, latest=latest)

    @property
    def method(self) -> str:
        return self.predictor.method

    @property
    def scored_segments(self) -> int:
        return len(sample(self.segments) if self._members is None else self._members)

    @property
    def holidays(self) -> Holidays:
        return self.journal.running.holidays

    def with_holidays(self, spans: tuple[Span, ...]) -> "Stream":
        """Set the holidays. Steps that have already closed are not recounted until the next fit."""
        if spans == self.holidays.spans or self.method == "paper":
            return self
        running = replace(self.journal.running, holidays=replace(self.holidays, spans=spans))
        return replace(self, journal=Journal(running))

    def with_latest_readings(self, latest: LatestReadings) -> "Stream":
        """Tell it the last readings behind the newest two steps. The next update forgets them."""
        if not self.latest:
            return self
        stats = SegmentStats(self._running, latest.segments, self.origin)
        return replace(self, latest=latest.in_a_jam(stats))

    def with_recent(self, steps: Sequence[Step]) -> "Stream":
        """Forecast from these steps, in place of the open one and the `WINDOW` before it.

        The next update must give the open step its own readings again, or these would be learned.
        """
        return replace(self, closed=tuple(steps[:-1]), open_step=steps[-1])

    @one_blas_thread()
    def update(self, changes: History, before: History, *, origin: int) -> "Stream":
        """Move to `origin`, replacing all the readings of each step that `changes` names.

        `before` holds what those steps held until now. To move back in time, name every step
        after the new origin as silent, and the origin itself in both.
        """
        stream = self
        if known := {t: changes[t] for t in changes if t <= self.origin}:
            stream = stream._revised(known, before)
        if origin < self.origin:
            return stream._rewound(origin, changes.get(origin, EMPTY_STEP))
        arriving = sorted(t for t in {*changes, origin} if t > self.origin)
        if arriving and self.is_history(arriving):
            stream = stream.backfilled({t: changes[t] for t in arriving[:-1]}, now=origin)
            arriving = arriving[-1:]
        for t in arriving:
            one_step = stream._one_step_forecast(t)
            if stream.origin % stream._scoring_stride == 0:
                stream = stream.with_pending_forecast()
            stream = replace(stream, one_step=one_step).advanced({t: changes.get(t, EMPTY_STEP)})
        return stream

    def is_history(self, arriving: Sequence[int]) -> bool:
        """Whether sorted new steps span over a day, and so are history rather than a live feed."""
        return arriving[-1] - arriving[0] > self._day

    @one_blas_thread()
    def forecast(self, leads: Ints, segments: Ints, *, level: float | None = None) -> Prediction:
        def issuer(plan: ForecastPlan, ahead: Ints) -> Callable[[SegmentStats], Floats]:
            offsets = None if level is None else self.calibration.offsets(level, ahead)

            def issue(stats: SegmentStats) -> Floats:
                speeds = plan.speeds(stats)
                if offsets is None:
                    return speeds[None]
                return np.array([speeds, *plan.interval(stats, speeds, offsets).bounds(speeds)])

            return issue

        from_origin, before = issuer(self.plan(leads), leads), self.origin - 1
        # While the open step is incomplete, mix in the forecast from the step before it.
        if (share := self._completeness) < 1:
            plan = self.predictor.plan(before, leads + 1, self.closed, self.holidays)
            from_before = issuer(plan, leads + 1)

        def predict(some: Ints) -> list[Floats]:
            layers = from_origin(stats := self.stats(some))
            if share < 1:
                earlier = from_before(SegmentStats(self._running, some, before))
                layers = share * layers + (1 - share) * earlier
            if self.latest:
                recent = *self.closed, self.open_step
                layers = following_jams(layers, stats, leads, recent, self.latest)
            return list(layers)

        speeds, *bounds = in_chunks(predict, segments, (1 if level is None else 3, len(leads)))
        return Prediction(speeds.T, tuple(bound.T for bound in bounds))

    @one_blas_thread()
    def estimate(
        self, steps: Sequence[int], segments: Ints, readings: Floats, wanted: slice = slice(None)
    ) -> Floats:
        """Estimate `steps[wanted]` from the readings of all `steps`. Both are segments x steps.

        The steps must be consecutive, and none may be after the origin.
        """
        return self.predictor.estimate(self.stats(segments), steps, readings.T, wanted).T

    @cached_property
    @one_blas_thread()
    def anomaly_scores(self) -> AnomalyScores | None:
        """How far each of the open step's readings is from what was forecast for it."""
        running = self.journal.running
        return self.one_step.anomaly_scores(self.open_step, running) if self.one_step else None

    def ratios_to_baseline(self, count: int) -> Floats:
        """A sample of the newest readings of `count` segments or more, each over its baseline.

        It goes back as many steps as that takes. It is empty in the first day, or if they are few.
        """
        running, seen, ratios = self.journal.running, np.zeros(self.segments, np.bool_), []
        for back, step in enumerate([self.open_step, *self.closed[::-1]]):
            step, t = step.where(~seen[step.segments]), self.origin - back
            seen[step.segments] = True
            some = sample(len(step), max(_SAMPLED_RATIOS * len(step) // max(count, len(step)), 1))
            stats = SegmentStats(running, step.segments[some], t)
            usual = stats.baseline_now + stats.holiday_shift([t])[0]
            ratios.append((step.speeds[some] / usual.clip(MIN_SPEED))[stats.readings > 0])
            if seen.sum() >= count and running.steps >= self._day:
                return np.concatenate(ratios)
        return np.empty(0)

    def last_steps(self, segments: Ints) -> Ints:
        """The step of each segment's last reading: 0 if it was taken back, -1 if it has none."""
        stats = SegmentStats(self.journal.running, segments, self.origin, self.open_step)
        steps = stats.last_reading[0]
        return np.where((steps == self.origin) | (stats.readings > 0.5), steps, -1)

    def accuracy(self) -> list[LeadMetrics]:
        """The errors of past forecasts, including those against the open step's readings so far."""
        metrics = self.metrics
        for forecast, outcome in self._due(self.origin, self.open_step):
            metrics = metrics.including(forecast, outcome)
        return metrics.by_lead()

    def summary(self, segments: Ints) -> SegmentSummary:
        stats = self.stats(segments)
        steps = max(stats.running.steps + bool(self.open_step), 1)
        coverage = (stats.readings / steps).clip(max=1)
        return SegmentSummary(coverage, stats.free_flow(), *stats.last_reading)

    def temporal_factors(self) -> TemporalFactors | None:
        if not self.predictor.factors:
            return None
        rolling = self.predictor.factors.rolling
        return TemporalFactors(rolling.hyper, rolling.steps, rolling.current.x.T, rolling.current.a)

    def long_lived_tables(self) -> list[Floats]:
        """The tables that are most of a model. They last a day or more, so compression pays."""
        return self.journal.checkpoint.hourly_rows()

    def warm_up(self, previous: "Stream | None") -> None:
        """Do now what a stream that was read from storage would do on first use."""
        self.journal.replay(after=previous.journal if previous else None)

    def neighbours(self, segment: int) -> dict[int, float]:
        """The neighbours that the short-range model reads for a segment, with their strengths."""
        model = self.predictor.short_range
        if not model or segment >= len(model.free_flow):
            return {}
        pairs = zip(model.neighbours[:, segment], model.strengths[:, segment], strict=True)
        return {int(other): float(strength) for other, strength in pairs if other != segment}

    def plan(self, leads: Ints) -> ForecastPlan:
        """The latest plan is reused for the same leads, and its short-range forecast for any."""
        latest = self._latest_plan[0] if self._latest_plan else None
        if latest and np.array_equal(latest.steps, self.origin + leads):
            return latest
        recent = *self.closed, self.open_step
        plan = self.predictor.plan(self.origin, leads, recent, self.holidays)
        if latest:
            plan = replace(plan, short_range_forecast=latest.short_range_forecast)
        self._latest_plan[:] = [plan]
        return plan

    def stats(self, segments: Ints) -> SegmentStats:
        closed = SegmentStats(self._running, segments, self.origin)
        return closed.including(self.open_step)

    def backfilled(self, history: History, *, now: int) -> "Stream":
        """Pass through finished steps, issuing no forecasts. NoTMF's X is refreshed once a day.

        Steps are taken in runs, and the sums that a run replaces stay in memory until it ends. So
        runs are shorter when there is no X to refresh.
        """
        stream = replace(self, pending=())
        span = self._day if self.predictor.factors else self._day // 8
        for _, run in groupby(sorted(history), lambda t: t // span):
            stream = stream.advanced({t: history[t] for t in run}, now=now)
        return stream

    def advanced(self, run: History, *, now: int | None = None) -> "Stream":
        """Close the open step and all of `run` but its last, which becomes the origin."""
        origin, stream, journal = max(run), self, self.journal
        for t, step in [(self.origin, self.open_step), *sorted(run.items())[:-1]]:
            if step:
                stream = stream._scored(t, step)
                journal = journal.then(StepUpdate(t, step, now or origin))
        pending = tuple(each for each in stream.pending if each.target >= origin)
        closed = self._closed_before(origin, run)
        stream = replace(stream, origin=origin, journal=journal, pending=pending, closed=closed)
        return stream._observing(run)

    def with_pending_forecast(self) -> "Stream":
        """Keep this origin's forecast, to be scored later. Long leads are kept less often."""
        latest = {each.lead: each.target - each.lead for each in self.pending}
        scored = self.calibration.leads.tolist()
        leads = np.array([k for k in scored if self.origin - latest.get(k, -np.inf) >= k // 4])
        if not self.segments or not len(leads):
            return self
        stats = self.stats(sample(self.segments) if self._members is None else self._members)
        issued = pending_forecasts(
            stats, self.plan(leads), self.calibration, self.segments, self._members
        )
        return replace(self, pending=(*self.pending, *issued))

    @property
    def _day(self) -> int:
        return 24 * self.journal.checkpoint.steps_per_hour

    @property
    def _scoring_stride(self) -> int:
        """Steps between scored forecasts. A large network learns enough from 1 or 2 an hour."""
        hour = self.journal.checkpoint.steps_per_hour
        return _STRIDES.get(hour, 1) if self.segments >= _AMPLE_SEGMENTS else 1

    @cached_property
    def _running(self) -> RunningStats:
        """The running statistics. Until a step has closed, the open one sets the typical speed."""
        running = self.journal.running
        if not running.steps and self.open_step:
            return replace(running, typical_speed=float(self.open_step.speeds.mean()))
        return running

    @cached_property
    def _members(self) -> Ints | None:
        """The segments to score and learn from if some are retired. None means `sample`."""
        if self.retired is None:
            return None
        active = np.delete(np.arange(self.segments, dtype=np.int32), self.retired)
        return active[sample(len(active))]

    @property
    def _completeness(self) -> float:
        """The share of the open step that has arrived, by readings per segment against the last."""
        if not (self.open_step and self.predictor.blend):
            return 1.0
        return min(self.open_step.depth / (_NEARLY_COMPLETE * self.closed[-1].depth), 1.0)

    def _closed_before(self, origin: int, changes: History) -> tuple[Step, ...]:
        held = dict(enumerate((*self.closed, self.open_step), start=self.origin - WINDOW))
        steps = range(origin - WINDOW, origin)
        return tuple(changes[t] if t in changes else held.get(t, EMPTY_STEP) for t in steps)

    def _one_step_forecast(self, step: int) -> OneStepForecast | None:
        if step - self.origin > 7 * self._day:
            return None
        lead = np.array([step - self.origin])
        return OneStepForecast(
            self.origin,
            self.segments,
            self.plan(lead),
            self.calibration.offsets(SCORED_LEVEL, lead).ravel(),
            self._running.typical_speed,
            self._running.typical_scale,
        )

    def _due(self, t: int, step: Step) -> list[tuple[PendingForecast, Outcome]]:
        outcomes = ((each, each.outcome(step)) for each in self.pending if each.target == t)
        return [(forecast, outcome) for forecast, outcome in outcomes if len(outcome.truth)]

    def _scored(self, t: int, step: Step) -> "Stream":
        metrics, calibration, holidays = self.metrics, self.calibration, self.holidays
        model, blend = self.predictor.residual_model, self.predictor.blend
        for forecast, outcome in self._due(t, step):
            lead, truth = forecast.lead, outcome.truth
            metrics = metrics.including(forecast, outcome)
            if t in holidays:  # A holiday's errors would mislead the models about other days.
                continue
            errors = (truth - outcome.speeds) / outcome.spread
            calibration = calibration.partial_fit(lead, errors, outcome.congestion)
            model = model and model.partial_fit(lead, outcome.training_rows, truth)
            if blend and outcome.candidates is not None:
                base, differences = outcome.candidates[0], outcome.candidates[1:]
                blend = blend.partial_fit(lead, differences, truth - base)
        predictor = replace(self.predictor, residual_model=model, blend=blend)
        return replace(self, metrics=metrics, calibration=calibration, predictor=predictor)

    def _observing(self, steps: History) -> "Stream":
        extents = (int(step.segments[-1]) + 1 for step in steps.values() if step)
        factors = self.predictor.factors and self.predictor.factors.observing(
            self.holidays.hidden_in(steps)
        )
        return replace(
            self,
            segments=max([self.segments, *extents]),
            open_step=steps.get(self.origin, self.open_step),
            latest=self.latest and LatestReadings(),
            predictor=replace(self.predictor, factors=factors),
            one_step=self.one_step and self.one_step.with_holidays(self.holidays),
        )

    def _revised(self, changes: History, before: History) -> "Stream":
        journal, metrics = self.journal, self.metrics
        for t in sorted(changes.keys() - {self.origin}):
            late = LateUpdate.of(t, before.get(t, EMPTY_STEP), changes[t], now=self.origin)
            journal = journal.then(late)
            if late.steps < 0:  # The step's readings were all taken back, so drop its day's scores.
                metrics = metrics.without_day_of(t)
        closed = self._closed_before(self.origin, changes)
        return replace(self, journal=journal, metrics=metrics, closed=closed)._observing(changes)

    def _rewound(self, origin: int, open_step: Step) -> "Stream":
        reopening = LateUpdate.of(origin, open_step, EMPTY_STEP, now=origin)
        return replace(
            self,
            origin=origin,
            open_step=open_step,
            journal=Journal(reopening.applied_to(self.journal.running).without_residuals()),
            predictor=self.predictor.rewound(origin, self.calibration.leads),
            closed=self._closed_before(origin, {}),
            pending=(),
            one_step=None,
        )
