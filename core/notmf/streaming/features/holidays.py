"""When the holidays are, and how closely the traffic on each has resembled a day of rest."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import EMPTY_STEP, History, MappedHistory

_FIRST_GUESS = 0.85  # the effect of a holiday that has not been seen before
_TOWARD_FREE_FLOW = 0.28
# This is about one rush hour's squared difference between a rest day and a working day, with
# speeds as shares of the mean speed.
_PRIOR_WEIGHT = 0.01
_MOST = 1.25
_SAME_OCCASION_HOURS = 72

Span = tuple[int, int, int]
"""The first step, the step after the last, and a label that the holiday has every year."""


def on_a_holiday(resting: Floats, free_flow: Floats | float) -> Floats:
    """A holiday's speeds: those of a day of rest, moved part of the way toward free flow."""
    speeds: Floats = resting + _TOWARD_FREE_FLOW * (free_flow - resting).clip(0)
    return speeds


@dataclass(frozen=True, eq=False)
class HolidayEffect:
    """How far one holiday moves speeds from the weekday's toward a rest day's, by least squares."""

    label: int
    step: int  # the latest step that it has learned from
    prior: float  # the effect in earlier years
    product: float = 0.0
    square: float = 0.0

    @property
    def value(self) -> float:
        slope = (self.product + _PRIOR_WEIGHT * self.prior) / (max(self.square, 0) + _PRIOR_WEIGHT)
        return min(max(slope, 0.0), _MOST)


@dataclass(frozen=True, eq=False)
class Holidays:
    spans: tuple[Span, ...] = ()  # in order
    effects: tuple[HolidayEffect, ...] = ()

    def __contains__(self, step: Any) -> bool:
        return self._label(step) is not None

    def effect(self, steps: Iterable[int] | Ints) -> Floats:
        """For each step, from 0 on an ordinary day or one that most people work, to about 1."""
        known = {each.label: each.value for each in self.effects}
        labels = map(self._label, steps)
        return np.array(
            [0 if n is None else known.get(n, _FIRST_GUESS) for n in labels], np.float32
        )

    def learning(self, step: int, hour: int, rest: Floats, observed: Floats) -> "Holidays":
        """Learn from a step's readings and a rest day's speeds, both relative to the weekday's."""
        if (label := self._label(step)) is None or not len(rest):
            return self
        effects = {each.label: each for each in self.effects}
        effect = effects.get(label) or HolidayEffect(label, step, _FIRST_GUESS)
        if step - effect.step > _SAME_OCCASION_HOURS * hour:
            effect = HolidayEffect(label, step, effect.value)
        effects[label] = replace(
            effect,
            step=max(step, effect.step),
            product=effect.product + float(np.mean(rest * observed)) / hour,
            square=effect.square + float(np.mean(rest * rest)) / hour,
        )
        return replace(self, effects=tuple(effects.values()))

    def remembering(self, earlier: "Holidays") -> "Holidays":
        """Keep the effects from `earlier` for holidays that are no longer in the history."""
        effects = {each.label: each for each in (*earlier.effects, *self.effects)}
        return replace(self, effects=tuple(effects.values()))

    def hidden_in(self, history: History) -> History:
        return MappedHistory(history, lambda t, step: EMPTY_STEP if t in self else step)

    def _label(self, step: int) -> int | None:
        place = bisect_right(self._firsts, step) - 1
        return self.spans[place][2] if place >= 0 and step < self.spans[place][1] else None

    @cached_property
    def _firsts(self) -> list[int]:
        return [first for first, _, _ in self.spans]
