"""The forecaster that is served: a profile from the first reading on, and a model once fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import SILENCE, History, Step
from notmf.records import record
from notmf.streaming.expectation import Expectation
from notmf.streaming.intervals import Calibration, spread
from notmf.streaming.issued import Issued, issue, sample
from notmf.streaming.journal import Journal
from notmf.streaming.leads import scored_leads
from notmf.streaming.memory import Memory
from notmf.streaming.passes import in_passes
from notmf.streaming.predictor import Predictor
from notmf.streaming.recall import LEAST_SPEED, Recall
from notmf.streaming.remembering import Amendment, Closing
from notmf.streaming.scorecard import Score, Scorecard
from notmf.streaming.sightings import Sightings, sightings
from notmf.threads import Progress, one_blas_thread


@dataclass(frozen=True)
class Forecast:
    speeds: Floats  # segments x leads
    bounds: tuple[Floats, ...] = ()  # lower and upper, if a level was asked for


@record
class Stream:
    """Everything known at one origin.

    The newest step stays open until a later one arrives. Only then does it enter the memory, get
    scored and teach the correction, so it makes no difference how many batches it came in.
    """

    origin: int
    segments: int
    newest: Step
    journal: Journal
    predictor: Predictor
    calibration: Calibration
    scorecard: Scorecard
    issued: tuple[Issued, ...] = ()
    expectation: Expectation | None = None

    @staticmethod
    def blank(memory: Memory, origin: int) -> "Stream":
        leads = scored_leads(memory.steps_per_hour)
        return Stream(
            origin,
            0,
            SILENCE,
            Journal(memory),
            Predictor(),
            Calibration.blank(leads),
            Scorecard.blank(leads),
        )

    @property
    def memory(self) -> Memory:
        """Of the steps before the origin."""
        return self.journal.memory

    @property
    def method(self) -> str:
        return self.predictor.method

    @one_blas_thread()
    def update(self, changes: History, before: History, *, origin: int) -> "Stream":
        """Move to `origin`, taking `changes` as the whole truth of the steps that they name.

        `before` holds what those steps held until now. To move back in time, name every step
        after the new origin as silent, and the origin itself in both.
        """
        stream = self
        if known := {t: changes[t] for t in changes if t <= self.origin}:
            stream = stream._revised(known, before)
        if origin < self.origin:
            return stream._rewound(origin, changes.get(origin, SILENCE))
        arriving = sorted(t for t in {*changes, origin} if t > self.origin)
        if arriving and origin - arriving[0] > self._day:  # history, which nobody was forecasting
            stream = stream.skipping({t: changes[t] for t in arriving[:-1]}, now=origin)
            arriving = arriving[-1:]
        for t in arriving:
            stream = stream.issuing()._expecting(t).moved({t: changes.get(t, SILENCE)})
        return stream

    @one_blas_thread()
    def forecast(self, leads: Ints, segments: Ints, *, level: float | None = None) -> Forecast:
        projection = self.predictor.projection(self.origin, leads)
        offsets = None if level is None else self.calibration.offsets(level, leads)

        def outlook(some: Ints) -> list[Floats]:
            speeds = projection.speeds(recall := self._recall(some))
            if offsets is None:
                return [speeds]
            lower, upper = speeds + offsets * spread(recall, leads)
            return [speeds, lower.clip(LEAST_SPEED), upper]

        speeds, *bounds = in_passes(outlook, segments, (1 if offsets is None else 3, len(leads)))
        return Forecast(speeds.T, tuple(bound.T for bound in bounds))

    @cached_property
    @one_blas_thread()
    def surprises(self) -> Floats | None:
        """For the newest step's readings, what `Expectation.surprises` says."""
        return self.expectation.surprises(self.newest, self.memory) if self.expectation else None

    def estimate(self, steps: Sequence[int], segments: Ints, readings: Floats) -> Floats:
        """Steps in a row up to the origin, given their readings. Both are segments x steps."""
        return self.predictor.estimate(self._recall(segments), steps, readings.T).T

    def sightings(self, segments: Ints) -> Sightings:
        return sightings(self._recall(segments), self.newest)

    def scores(self) -> list[Score]:
        """The accuracy of past forecasts, with the newest step as far as it has come."""
        return self._scored(self.origin, self.newest).scorecard.scores()

    def skipping(
        self, history: History, *, now: int, progress: Progress = lambda _: None
    ) -> "Stream":
        """Pass through finished steps a day at a time, issuing no forecasts."""
        stream = replace(self, issued=())
        days = [list(run) for _, run in groupby(sorted(history), lambda t: t // self._day)]
        for done, run in enumerate(days, start=1):
            stream = stream.moved({t: history[t] for t in run}, now=now)
            progress(done / len(days))
        return stream

    def moved(self, run: History, *, now: int | None = None) -> "Stream":
        """Close the newest step and all of `run` but its last, which becomes the origin."""
        origin, stream, journal = max(run), self, self.journal
        for t, step in [(self.origin, self.newest), *sorted(run.items())[:-1]]:
            if step:
                stream = stream._scored(t, step)
                journal = journal.then(Closing(t, step, now or origin))
        return replace(
            stream,
            origin=origin,
            segments=self._segments_with(run),
            newest=run[origin],
            journal=journal,
            predictor=stream.predictor.observing(run),
            issued=tuple(each for each in stream.issued if each.target >= origin),
        )

    def issuing(self) -> "Stream":
        """Put this origin's forecast on record. Long leads are issued less often."""
        latest = {each.lead: each.target - each.lead for each in self.issued}
        scored = self.calibration.leads.tolist()
        leads = np.array([k for k in scored if self.origin - latest.get(k, -np.inf) >= k // 4])
        if not self.segments or not len(leads):
            return self
        recall = self._recall(sample(self.segments))
        issued = issue(recall, self.predictor, self.calibration, leads, self.segments)
        return replace(self, issued=(*self.issued, *issued))

    @property
    def _day(self) -> int:
        return 24 * self.memory.steps_per_hour

    @cached_property
    def _recalled(self) -> Memory:
        """Until a first step has closed, the open one says what speed is typical."""
        if not self.memory.steps and len(self.newest):
            return replace(self.memory, typical_speed=float(self.newest.speeds.mean()))
        return self.memory

    def _recall(self, segments: Ints) -> Recall:
        return Recall(self._recalled, segments, self.origin).including(self.newest.at(segments))

    def _expecting(self, step: int) -> "Stream":
        if step - self.origin > 7 * self._day:
            return replace(self, expectation=None)
        projection = self.predictor.projection(self.origin, np.array([step - self.origin]))
        known = self.calibration, self._recalled, self.origin, self.segments
        return replace(self, expectation=Expectation.of(projection, *known))

    def _scored(self, t: int, step: Step) -> "Stream":
        scorecard, calibration, predictor = self.scorecard, self.calibration, self.predictor
        due = [each for each in self.issued if each.target == t]
        speeds = {size: step.at(sample(size)) for size in {each.segments for each in due}}
        for issued in due:
            table, truth = issued.against(speeds[issued.segments])
            if len(truth):
                scorecard = scorecard.scoring(issued, table, truth)
                calibration = calibration.learning(issued.lead, (truth - table[0]) / table[4])
                predictor = predictor.learning(issued.lead, table[5:], truth)
        return replace(self, scorecard=scorecard, calibration=calibration, predictor=predictor)

    def _revised(self, changes: History, before: History) -> "Stream":
        journal, scorecard = self.journal, self.scorecard
        for t in sorted(changes.keys() - {self.origin}):
            amendment = Amendment.of(t, before.get(t, SILENCE), changes[t], now=self.origin)
            journal = journal.then(amendment)
            if amendment.steps < 0:  # Its readings were taken back, and no longer judge forecasts.
                scorecard = scorecard.without_day_of(t)
        return replace(
            self,
            segments=self._segments_with(changes),
            newest=changes.get(self.origin, self.newest),
            journal=journal,
            predictor=self.predictor.observing(changes),
            scorecard=scorecard,
        )

    def _rewound(self, origin: int, newest: Step) -> "Stream":
        memory = Amendment.of(origin, newest, SILENCE, now=origin).applied_to(self.memory)
        return replace(
            self,
            origin=origin,
            newest=newest,
            journal=Journal(memory.without_errors()),
            predictor=self.predictor.rewound(origin),
            issued=(),
            expectation=None,
        )

    def _segments_with(self, steps: History) -> int:
        return max([self.segments, *(int(s.segments[-1]) + 1 for s in steps.values() if len(s))])
