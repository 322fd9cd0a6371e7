"""What the correction knows when it forecasts: signals, and gates that say which to believe.

A signal is a guess at how far the speed will be from its usual. A gate describes the segment's
state. Signals are measured in the segment's own scatter and gates have no unit, so one set of
weights serves every segment, in any unit of speed.
"""

from dataclasses import dataclass

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.streaming.factors import Factors
from notmf.streaming.memory import (
    BY_HOUR_OF_DAY,
    BY_HOUR_OF_WEEK,
    BY_KIND_OF_DAY,
    DAY,
    HOURS,
    MOMENT,
    WEEK,
)
from notmf.streaming.recall import Recall, shrunk

SIGNALS, GATES = 19, 7


@dataclass(frozen=True)
class Clues:
    usual: Floats  # (leads, segments)
    scatter: Floats  # (segments,)
    signals: Floats  # (SIGNALS, leads, segments)
    gates: Floats  # (GATES, segments)


def gather_clues(recall: Recall, factors: Factors, leads: Ints) -> Clues:
    steps = (recall.now + leads).tolist()
    usual = recall.usual(steps)
    guesses = [
        *_from_errors(recall, usual, steps),
        *_from_other_hours(recall, usual, steps),
        *_from_factors(recall, usual, factors, leads),
    ]
    signals = np.empty((SIGNALS, *usual.shape), np.float32)
    for signal, guess in zip(signals, guesses, strict=True):
        np.divide(guess, recall.scatter, out=signal)
    return Clues(usual, recall.scatter, signals, _gates(recall))


def _from_errors(recall: Recall, usual: Floats, steps: list[int]) -> list[Floats]:
    """The segment's own recent errors, over spans from the last reading to the last week."""
    moment, day, week = recall.row(MOMENT), recall.row(DAY), recall.row(WEEK)
    tamed = shrunk(moment, 0, 0.5, of=2)
    deepening = week[1] / (week[0] + 4 * np.square(recall.scatter))
    return [
        shrunk(moment, 0, 0.5),
        tamed,
        tamed * recall.persistence,
        tamed * (recall.scatter_at(steps) / recall.scatter - 1),
        shrunk(recall.row(HOURS), 0, 0.5),
        shrunk(day, 0, 0.5),
        shrunk(day, usual, 0.5, of=2) - usual,
        deepening * (usual - recall.mean),
        recall.freshness(MOMENT) * (recall.usual([recall.now]) - usual),
    ]


def _from_other_hours(recall: Recall, usual: Floats, steps: list[int]) -> list[Floats]:
    """Other ways to average its past: coarser, finer, more recent, and the hours on either side."""
    before, at, after = (recall.by_hour(BY_KIND_OF_DAY, steps, shift) for shift in (-1, 0, 1))
    earlier, lately, later = (recall.by_hour(BY_HOUR_OF_DAY, steps, shift) for shift in (-1, 0, 1))
    hour = recall.memory.steps_per_hour
    off_center = ((np.array(steps, np.int64) % hour + 0.5) / hour - 0.5).astype(np.float32)
    return [
        recall.mean - usual,
        shrunk(recall.by_hour(BY_HOUR_OF_WEEK, steps), usual, 1) - usual,
        (shrunk(before + after, usual, 2) - usual) * 5 / (at[0] + 5),
        (shrunk(after, usual, 2) - shrunk(before, usual, 2)) * off_center[:, None],
        shrunk(lately, 0, 1),
        shrunk(earlier + later, 0, 1),
        shrunk(lately, usual, 1, of=2) - usual,
        recall.scatter,
    ]


def _from_factors(recall: Recall, usual: Floats, factors: Factors, leads: Ints) -> list[Floats]:
    """NoTMF's forecast, in two parts: its usual week, and how it expects the network to differ."""
    typical = factors.usual(recall.now + leads)
    return [
        factors.speeds(typical, recall.segments, usual) - usual,
        factors.effect(factors.news * (factors.future(leads) - typical), recall.segments),
    ]


def _gates(recall: Recall) -> Floats:
    scatter = recall.scatter
    latest, today = (shrunk(recall.row(row), 0, 0.5) / scatter for row in (MOMENT, DAY))
    gates = [
        np.ones_like(scatter),
        np.tanh(np.log(7 * scatter / recall.mean)),
        2 * recall.freshness(MOMENT) - 1,
        np.tanh(latest / 2),
        np.tanh(np.abs(latest) / 2) - 0.3,
        np.tanh(np.abs(today)) - 0.3,
        recall.persistence - 0.5,
    ]
    return np.array(gates, np.float32)
