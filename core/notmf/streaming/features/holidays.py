"""When the holidays are, and how much of a day of rest each has turned out to be."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import EMPTY_STEP, History, MappedHistory

_FIRST_GUESS = 0.85  # the effect of a holiday that has not been seen before
_TOWARD_FREE_FLOW = 0.28
_PRIOR_WEIGHT = (
    0.01  # about one rush hour's squared difference between the two, over the mean speed
)
_MOST = 1.25
_SAME_OCCASION_HOURS = 72

Span = tuple[int, int, int]
"""The first step, the step after the last, and a number that it shares with other years' spans."""


def on_a_holiday(resting: Floats, free_flow: Floats | float) -> Floats:
    """From the speeds of a day of rest, whose jams a holiday only partly shares."""
    speeds: Floats = resting + _TOWARD_FREE_FLOW * (free_flow - resting).clip(0)
    return speeds


@dataclass(frozen=True, eq=False)
class HolidayEffect:
    """The slope of the readings on a rest day's speeds, both as differences from the weekday's."""

    label: int
    step: int  # the latest that it has seen
    prior: float  # what earlier years gave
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

    def __contains__(self, step: int) -> bool:
        return self._label(step) is not None

    def effect(self, steps: Iterable[int] | Ints) -> Floats:
        """For each step, from 0 on an ordinary day or one that most people work, to about 1."""
        known = {each.label: each.value for each in self.effects}
        labels = map(self._label, steps)
        return np.array(
            [0 if n is None else known.get(n, _FIRST_GUESS) for n in labels], np.float32
        )

    def learning(self, step: int, hour: int, rest: Floats, observed: Floats) -> "Holidays":
        """From one step's readings and the rest day's speeds, each relative to the weekday's."""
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
        """With the effects of holidays that have since left the history."""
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
