"""The memory of some segments at one step, read as means and spreads.

Every estimate here is (sum + k * prior) / (weight + k). As evidence fades, it returns to its prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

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
        profile = self.memory.speeds(self.now, self.segments, speeds)
        return replace(self, pending={**profile, **self.errors(self.now, speeds)})

    def row(self, index: int) -> Floats:
        if index not in self._rows:
            sums = self.memory.read(index, self._pick, self.now)
            if sums is None:
                count = 2 if index < MOMENT else _SUMS.get(index, 4)
                sums = np.zeros((count, len(self.segments)), np.float32)
            if index in self.pending:
                sums += self.pending[index]
            if index >= MOMENT:  # taking readings back can overshoot a faded weight
                np.maximum(sums[0], 0, out=sums[0])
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
        mean = np.where(count > 0, total / count.clip(1), self.memory.typical_speed)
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
    def scatter(self) -> Floats:
        """The size of a segment's surprises: what its latest errors did not foretell."""
        prior = np.square(self.memory.typical_scatter * self.mean)
        variance: Floats = shrunk(self.row(MONTH), prior, 3).clip(np.square(0.005 * self.mean))
        return np.sqrt(variance)

    def scatter_at(self, steps: Sequence[int]) -> Floats:
        """The same by hour of the day, since a night's few vehicles give noisy means."""
        variance = np.square(self.scatter)
        by_hour = shrunk(self.by_hour(BY_HOUR_OF_DAY, steps), variance, 4, of=3)
        return np.sqrt(np.maximum(by_hour, variance / 9))

    @cached_property
    def persistence(self) -> Floats:
        """How much of a segment's error has tended to last into its next reading."""
        _, _, _, product, square = self.row(MONTH)
        weight = 10 * np.square(self.scatter)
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
        seen = ~np.isnan(speeds) & (self.row(OVERALL)[0] > 0)
        # A jam can take a road down to nothing, but a reading far above its usual is a glitch.
        error = np.minimum(np.where(seen, speeds - usual, 0), np.maximum(5 * scatter, 0.6 * usual))
        tamed = error.clip(-2 * scatter, 2 * scatter)
        speed, swing = seen * (usual + error), seen * (usual - self.mean)
        precision = seen * np.square(self.scatter / scatter)

        before = seen * (step == self.now) * shrunk(self.row(MOMENT), 0, 0.5, of=2)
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

    @cached_property
    def _pick(self) -> Picker:
        return Picker(self.segments)

    def _stacked(self, index: Callable[[int], int], steps: Sequence[int]) -> Floats:
        rows = [self.row(index(step)) for step in steps]
        return rows[0][:, None] if len(rows) == 1 else np.array(rows).swapaxes(0, 1)


def shrunk(sums: Floats, prior: Floats | float, strength: float, *, of: int = 1) -> Floats:
    """The mean of sum number `of`, with the prior counted as `strength` readings."""
    total = sums[of] + strength * prior if np.ndim(prior) or prior else sums[of]
    mean: Floats = total / (sums[0] + strength)
    return mean
