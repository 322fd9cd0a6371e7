"""The memory of some segments at one step, read as means and spreads.

Every estimate here is (sum + k * prior) / (weight + k). As evidence fades, it returns to its prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from notmf.arrays import Floats, Ints, Picker
from notmf.streaming.memory import (
    BY_HOUR_OF_DAY,
    BY_HOUR_OF_WEEK,
    BY_KIND_OF_DAY,
    DAY,
    HOURS,
    MOMENT,
    MONTH,
    OVERALL,
    WEEK,
    Entries,
    Memory,
)

_SUMS = {MOMENT: 3, HOURS: 3, DAY: 3, WEEK: 2, MONTH: 5}
LEAST_SPEED = 0.01


@dataclass(frozen=True)
class Recall:
    """Vectors have an entry for each segment. Methods that take steps give steps x segments."""

    memory: Memory
    segments: Ints
    now: int
    pending: Entries = field(default_factory=dict)
    _rows: dict[int, Floats] = field(default_factory=dict, init=False)

    def including(self, speeds: Floats) -> "Recall":
        """With the readings of step `now` counted in, though the memory has yet to take them."""
        profile = self.memory.profile_entries(self.now, self.pick, speeds)
        return replace(self, pending={**profile, **self.errors(self.now, speeds)})

    @cached_property
    def pick(self) -> Picker:
        return Picker(self.segments)

    def row(self, index: int) -> Floats:
        if index not in self._rows:
            sums = self.memory.read(index, self.pick, self.now)
            if sums is None:
                count = 2 if index < MOMENT else _SUMS.get(index, 4)
                sums = np.zeros((count, len(self.segments)), np.float32)
            if index in self.pending:
                sums = sums + self.pending[index]
            if index >= MOMENT and sums[0].min(initial=0) < 0:
                # Taking readings back can overshoot a faded weight.
                sums = np.vstack([sums[0].clip(0), sums[1:]])
            self._rows[index] = sums
        return self._rows[index]

    def by_hour(self, first: int, steps: Sequence[int], shift: int = 0) -> Floats:
        """From a run of rows, those of each step's hour, as (sums, steps, segments)."""
        memory = self.memory

        def index(step: int) -> int:
            hour = memory.hour(step) + shift
            if first == BY_HOUR_OF_WEEK:
                return first + hour % 168
            return (memory.kind_of_day(step) if first == BY_KIND_OF_DAY else first) + hour % 24

        return self._stacked(index, steps)

    @cached_property
    def mean(self) -> Floats:
        count, total = self.row(OVERALL)
        mean: Floats = np.full_like(total, self.memory.typical_speed)
        np.divide(total, count, out=mean, where=count > 0)
        return mean.clip(LEAST_SPEED)

    def daily(self, steps: Sequence[int]) -> Floats:
        """The hour-of-day mean."""
        working = self._stacked(lambda t: BY_KIND_OF_DAY + self.memory.hour(t) % 24, steps)
        resting = self._stacked(lambda t: BY_KIND_OF_DAY + 24 + self.memory.hour(t) % 24, steps)
        return shrunk(working + resting, self.mean, 2)

    def profile(self, steps: Sequence[int]) -> Floats:
        """The plain hour-of-week mean: the fallback, and the yardstick."""
        return shrunk(self.by_hour(BY_HOUR_OF_WEEK, steps), self.daily(steps), 2)

    def usual(self, steps: Sequence[int]) -> Floats:
        """A steadier profile, which pools working days and days of rest before weekdays."""
        kind = shrunk(self.by_hour(BY_KIND_OF_DAY, steps), self.daily(steps), 3)
        return shrunk(self.by_hour(BY_HOUR_OF_WEEK, steps), kind, 6)

    @cached_property
    def usual_now(self) -> Floats:
        usual: Floats = self.usual([self.now])[0]
        return usual

    @cached_property
    def variance(self) -> Floats:
        """Of a segment's surprises: what its latest errors did not foretell."""
        prior = np.square(self.memory.typical_scatter * self.mean)
        least = np.square(0.005 * self.mean)
        variance: Floats = np.maximum(shrunk(self.row(MONTH), prior, 3), least)
        return variance

    def variance_at(self, steps: Sequence[int]) -> Floats:
        """The same by hour of the day, since a night's few vehicles give noisy means."""
        by_hour = shrunk(self.by_hour(BY_HOUR_OF_DAY, steps), self.variance, 4, of=3)
        return np.maximum(by_hour, self.variance / 9, out=by_hour)

    @cached_property
    def scatter(self) -> Floats:
        return np.sqrt(self.variance)

    def scatter_at(self, steps: Sequence[int]) -> Floats:
        return np.sqrt(self.variance_at(steps))

    @cached_property
    def persistence(self) -> Floats:
        """How much of a segment's error has tended to last into its next reading."""
        _, _, _, product, square = self.row(MONTH)
        weight = 10 * self.variance
        slope: Floats = (product + 0.3 * weight) / (square.clip(0) + weight)
        return slope.clip(-0.5, 1.5)

    def freshness(self, row: int) -> Floats:
        """From 0 for a segment silent over that row's span, toward 1."""
        weight = self.row(row)[0]
        fresh: Floats = weight / (weight + 1)
        return fresh

    def errors(self, step: int, speeds: Floats) -> Entries:
        """The entries that record how far readings were from the usual. NaN counts for nothing."""
        usual, scatter = self.usual([step])[0], self.scatter_at([step])[0]
        seen = (~np.isnan(speeds) & (self.row(OVERALL)[0] > 0)).astype(np.float32)
        # A jam can take a road down to nothing, but a reading far above its usual is a glitch.
        error = seen * np.fmin(speeds - usual, np.maximum(5 * scatter, 0.6 * usual))
        tamed = np.minimum(np.maximum(error, -2 * scatter), 2 * scatter)
        speed, swing = seen * (usual + error), seen * (usual - self.mean)
        precision = seen * np.square(self.scatter / scatter)

        before = (step == self.now) * seen * shrunk(self.row(MOMENT), 0, 0.5, of=2)
        foretold = 0.5 * shrunk(self.row(MOMENT), 0, 0.5) + 0.4 * shrunk(self.row(DAY), 0, 2)
        surprise = seen * np.square(error - foretold)
        sums = {
            MOMENT: [precision, precision * error, precision * tamed],
            HOURS: [precision, precision * error, precision * surprise],
            DAY: [seen, error, speed],
            WEEK: [swing * swing, error * swing],
            MONTH: [seen, surprise, error * error, before * tamed, before * before],
            BY_HOUR_OF_DAY + self.memory.hour(step) % 24: [seen, error, speed, surprise],
        }
        return {row: np.array(values, np.float32) for row, values in sums.items()}

    def _stacked(self, index: Callable[[int], int], steps: Sequence[int]) -> Floats:
        rows = [self.row(index(step)) for step in steps]
        return rows[0][:, None] if len(rows) == 1 else np.array(rows).swapaxes(0, 1)


def shrunk(sums: Floats, prior: Floats | Literal[0], strength: float, *, of: int = 1) -> Floats:
    """The mean of sum number `of`, with the prior counted as `strength` readings."""
    total = sums[of] + strength * prior if isinstance(prior, np.ndarray) else sums[of]
    mean: Floats = total / (sums[0] + strength)
    return mean


def excess(sums: Floats, prior: Floats, strength: float, *, of: int = 1) -> Floats:
    """How far that mean lies above its prior."""
    above: Floats = (sums[of] - sums[0] * prior) / (sums[0] + strength)
    return above
