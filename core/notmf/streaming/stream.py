"""The forecaster that is served: a profile from the first reading on, and a model once fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import SILENCE, History, Step
from notmf.records import record
from notmf.streaming.intervals import Calibration, spread
from notmf.streaming.issued import SCORED_LEVEL, Expectation, Issued, issue, sample
from notmf.streaming.leads import scored_leads
from notmf.streaming.memory import Memory
from notmf.streaming.predictor import Predictor
from notmf.streaming.recall import LEAST_SPEED, Recall
from notmf.streaming.remembering import remembering, revising
from notmf.streaming.scorecard import Score, Scorecard
from notmf.streaming.sightings import Sightings, sightings
from notmf.threads import one_blas_thread

_CELLS_PER_PASS = 36_000  # segments x leads at a time, which keeps the temporaries in cache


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
    memory: Memory  # of the steps before the origin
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
            memory,
            Predictor(),
            Calibration.blank(leads),
            Scorecard.blank(leads),
        )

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

    def forecast(self, leads: Ints, segments: Ints, *, level: float | None = None) -> Forecast:
        speeds, spreads = self._outlook(leads, segments, with_spread=level is not None)
        if level is None:
            return Forecast(speeds.T)
        lower, upper = speeds + self.calibration.offsets(level, leads) * spreads
        return Forecast(speeds.T, (lower.clip(LEAST_SPEED).T, upper.T))

    def estimate(self, steps: Sequence[int], segments: Ints, readings: Floats) -> Floats:
        """Steps in a row up to the origin, given their readings. Both are segments x steps."""
        return self.predictor.estimate(self._recall(segments), steps, readings.T).T

    def sightings(self, segments: Ints) -> Sightings:
        return sightings(self._recall(segments), self.newest)

    def scores(self) -> list[Score]:
        """The accuracy of past forecasts, with the newest step as far as it has come."""
        return self._scored(self.origin, self.newest).scorecard.scores()

    def skipping(self, history: History, *, now: int) -> "Stream":
        """Pass through finished steps a day at a time, issuing no forecasts."""
        stream = replace(self, issued=())
        for _, run in groupby(sorted(history), lambda t: t // self._day):
            stream = stream.moved({t: history[t] for t in run}, now=now)
        return stream

    def moved(self, run: History, *, now: int | None = None) -> "Stream":
        """Close the newest step and all of `run` but its last, which becomes the origin."""
        origin, stream, memory = max(run), self, self.memory
        for t, step in [(self.origin, self.newest), *sorted(run.items())[:-1]]:
            stream = stream._scored(t, step)
            memory = remembering(memory, t, step, now=now or origin)
        return replace(
            stream,
            origin=origin,
            segments=self._segments_with(run),
            newest=run[origin],
            memory=memory,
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

    def _recall(self, segments: Ints) -> Recall:
        memory = self.memory
        if not memory.steps and len(self.newest):
            memory = replace(memory, typical_speed=float(self.newest.speeds.mean()))
        return Recall(memory, segments, self.origin).including(self.newest.at(segments))

    @one_blas_thread()
    def _outlook(self, leads: Ints, segments: Ints, *, with_spread: bool) -> Floats:
        outlook = np.zeros((2, len(leads), len(segments)), np.float32)
        width = max(_CELLS_PER_PASS // len(leads), 1000)
        for first in range(0, len(segments), width):
            some, part = segments[first : first + width], slice(first, first + width)
            # For one segment BLAS takes another path, whose rounding would show now and then.
            recall = self._recall(some.repeat(2) if len(some) == 1 else some)
            outlook[0, :, part] = self.predictor.forecast(recall, leads)[0][:, : len(some)]
            if with_spread:
                outlook[1, :, part] = spread(recall, leads)[:, : len(some)]
        return outlook

    def _expecting(self, step: int) -> "Stream":
        if step - self.origin > 7 * self._day:
            return replace(self, expectation=None)
        lead = np.array([step - self.origin])
        (speeds,), (spreads,) = self._outlook(lead, np.arange(self.segments), with_spread=True)
        lower, upper = self.calibration.offsets(SCORED_LEVEL, lead).ravel().tolist()
        return replace(self, expectation=Expectation(speeds, spreads, lower, upper))

    def _scored(self, t: int, step: Step) -> "Stream":
        scorecard, calibration, predictor = self.scorecard, self.calibration, self.predictor
        for issued in (each for each in self.issued if each.target == t):
            table, truth = issued.against(step)
            if len(truth):
                scorecard = scorecard.scoring(issued, table, truth)
                calibration = calibration.learning(issued.lead, (truth - table[0]) / table[4])
                predictor = predictor.learning(issued.lead, table[5:], truth)
        return replace(self, scorecard=scorecard, calibration=calibration, predictor=predictor)

    def _revised(self, changes: History, before: History) -> "Stream":
        memory = self.memory
        for t in sorted(changes.keys() - {self.origin}):
            memory = revising(memory, t, before.get(t, SILENCE), changes[t], now=self.origin)
        return replace(
            self,
            segments=self._segments_with(changes),
            newest=changes.get(self.origin, self.newest),
            memory=memory,
            predictor=self.predictor.observing(changes),
        )

    def _rewound(self, origin: int, newest: Step) -> "Stream":
        memory = revising(self.memory, origin, newest, SILENCE, now=origin).without_errors()
        return replace(
            self,
            origin=origin,
            newest=newest,
            memory=memory,
            predictor=self.predictor.rewound(origin),
            issued=(),
            expectation=None,
        )

    def _segments_with(self, steps: History) -> int:
        return max([self.segments, *(int(s.segments[-1]) + 1 for s in steps.values() if len(s))])
