"""What the correction knows when it forecasts: signals, and gates that say which to believe.

A signal is a guess at how far the speed will be from its usual. A gate describes the segment's
state. Signals are linear in speed and gates have no unit, so one set of weights serves every
segment, in any unit of speed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from notmf.arrays import Floats
from notmf.streaming.factors import Trend
from notmf.streaming.memory import (
    BY_HOUR_OF_DAY,
    BY_HOUR_OF_WEEK,
    BY_KIND_OF_DAY,
    DAY,
    HOURS,
    MOMENT,
    WEEK,
)
from notmf.streaming.recall import Recall, excess, shrunk

SIGNALS, GATES = 19, 7


@dataclass(frozen=True)
class Clues:
    usual: Floats  # (leads, segments)
    scatter: Floats  # (segments,)
    signals: Floats  # (leads, SIGNALS, segments)
    gates: Floats  # (GATES, segments)


class Witness:
    """Gives the clues of some segments. What holds for every lead is worked out once."""

    def __init__(self, recall: Recall, trend: Trend) -> None:
        self._recall, self._trend = recall, trend
        self._loadings = trend.dictionary.among(recall.pick)
        unusual = trend.news * (trend.future - trend.usual)
        self._effects = np.split(self._loadings.effect(np.vstack([trend.usual, unusual])), 2)
        self._latest = shrunk(recall.row(MOMENT), 0, 0.5)
        self._tamed = shrunk(recall.row(MOMENT), 0, 0.5, of=2)
        self._lasting = self._tamed * recall.persistence
        self._recent = shrunk(recall.row(HOURS), 0, 0.5)
        self._today = shrunk(recall.row(DAY), 0, 0.5)
        self._fresh = recall.freshness(MOMENT)
        swing_squared, swing_times_error = recall.row(WEEK)
        self._deepening = swing_times_error / (swing_squared + 4 * recall.variance)
        self._gates = self._gather_gates()

    def clues(self, leads: slice = slice(None)) -> Clues:
        """For some of the trend's steps."""
        steps = self._trend.steps[leads].tolist()
        usual = self._recall.usual(steps)
        guesses = chain(
            self._from_errors(usual, steps),
            self._from_other_hours(usual, steps),
            self._from_factors(usual, leads),
        )
        signals = np.empty((len(steps), SIGNALS, usual.shape[1]), np.float32)
        for signal, guess in zip(signals.swapaxes(0, 1), guesses, strict=True):
            signal[:] = guess
        return Clues(usual, self._recall.scatter, signals, self._gates)

    def _from_errors(self, usual: Floats, steps: list[int]) -> Iterator[Floats]:
        """The segment's own recent errors, over spans from the last reading to the last week."""
        recall = self._recall
        yield self._latest
        yield self._tamed
        yield self._lasting
        yield self._tamed * (recall.scatter_at(steps) / recall.scatter - 1)
        yield self._recent
        yield self._today
        yield excess(recall.row(DAY), usual, 0.5, of=2)
        yield self._deepening * (usual - recall.mean)
        yield self._fresh * (recall.usual_now - usual)

    def _from_other_hours(self, usual: Floats, steps: list[int]) -> Iterator[Floats | float]:
        """Other averages of its past: coarser, finer, more recent, and the hours on either side."""
        recall = self._recall
        yield recall.mean - usual
        yield excess(recall.by_hour(BY_HOUR_OF_WEEK, steps), usual, 1)

        before, at, after = (recall.by_hour(BY_KIND_OF_DAY, steps, shift) for shift in (-1, 0, 1))
        yield excess(before + after, usual, 2) * (5 / (at[0] + 5))
        if (hour := recall.memory.steps_per_hour) > 1:
            off_center = (np.array(steps)[:, None] % hour + 0.5) / hour - 0.5
            slope = excess(after, usual, 2) - excess(before, usual, 2)
            yield slope * off_center.astype(np.float32)
        else:
            yield 0

        before, at, after = (recall.by_hour(BY_HOUR_OF_DAY, steps, shift) for shift in (-1, 0, 1))
        yield shrunk(at, 0, 1)
        yield shrunk(before[:2] + after[:2], 0, 1)
        yield excess(at, usual, 1, of=2)
        yield recall.scatter

    def _from_factors(self, usual: Floats, leads: slice) -> Iterator[Floats]:
        """NoTMF's forecast, in two parts: its usual week, and how the network will differ."""
        usual_effect, unusual_effect = self._effects
        yield self._loadings.departure(usual_effect[leads], usual)
        yield unusual_effect[leads]

    def _gather_gates(self) -> Floats:
        recall, scatter = self._recall, self._recall.scatter
        surprise = np.tanh(self._latest / scatter / 2)
        gates = [
            np.ones_like(scatter),
            np.tanh(np.log(7 * scatter / recall.mean)),
            2 * self._fresh - 1,
            surprise,
            np.abs(surprise) - 0.3,
            np.tanh(np.abs(self._today) / scatter) - 0.3,
            recall.persistence - 0.5,
        ]
        return np.array(gates, np.float32)
