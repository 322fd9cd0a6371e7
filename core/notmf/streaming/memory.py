"""What is remembered of each segment: sums that fade, in rows of a fixed number.

A row is a (sums, N) array of its own. A step replaces a few rows and shares the rest, and fading is
applied when a row is read or added to, so rows that a step does not touch cost nothing.
"""

from collections.abc import Mapping
from dataclasses import field, replace

import numpy as np

from notmf.arrays import Floats, Ints, Picker, widened
from notmf.readings import SILENCE, Step
from notmf.records import record

# Each is the index of a row, or of the first in a run. A row's first sum is always its weight.
OVERALL = 0  # these three hold speeds, and never fade
BY_KIND_OF_DAY = 1  # 24 working hours, then 24 hours of rest
BY_HOUR_OF_WEEK = 49
MOMENT, HOURS, DAY, WEEK, MONTH = range(217, 222)  # these hold errors; see `Recall.errors`
BY_HOUR_OF_DAY = 222
ROWS = 246

_HALF_LIFE_HOURS = (np.inf,) * MOMENT + (0.7, 3, 24, 168, 672) + (120,) * 24
_HOURLY = frozenset([*range(BY_KIND_OF_DAY, MOMENT), *range(BY_HOUR_OF_DAY, ROWS)])
_COARSE_FROM = 10_000  # sums in a row; fewer take little room in any case
_WILDEST = 4  # times a segment's mean speed

Entries = Mapping[int, Floats]
"""What to add to some rows: for each, (sums, segments)."""


@record
class Memory:
    steps_per_hour: int
    rest_days: tuple[int, ...] = (2, 3)  # Saturday and Sunday, as step 0 is a Thursday
    rows: tuple[Floats | None, ...] = (None,) * ROWS
    stamps: tuple[int, ...] = (0,) * ROWS  # the step up to which each row has faded
    typical_speed: float = 0.0  # these two stand in for what a segment has yet to show
    typical_scatter: float = 0.15  # as a share of its speed
    steps: int = 0  # how many held any reading
    last_step: Ints = field(default_factory=lambda: np.zeros(0, np.int32))  # 0 if there is none
    last_speed: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    def hour(self, step: int) -> int:
        return step // self.steps_per_hour

    def kind_of_day(self, step: int) -> int:
        """The first row of the 24 for this step's kind of day."""
        return BY_KIND_OF_DAY + 24 * (self.hour(step) // 24 % 7 in self.rest_days)

    def profile_entries(
        self, step: int, pick: Picker, speeds: Floats, *, held: bool = False
    ) -> Entries:
        """The entries that count readings into the profile. NaN counts for nothing.

        An hour has few readings, so a wild one is capped there. `held` says that the memory has
        these readings already, so that they meet about the same cap going out as coming in.
        """
        hour = self.hour(step)
        sums = capped = np.array([~np.isnan(speeds), np.fmax(speeds, 0)], np.float32)
        if (overall := self.read(OVERALL, pick, step)) is not None:
            count, total = overall if held else overall + sums
            capped = np.array([sums[0], np.minimum(sums[1], _WILDEST * total / count.clip(1))])
        rows = self.kind_of_day(step) + hour % 24, BY_HOUR_OF_WEEK + hour % 168
        return {OVERALL: sums, **dict.fromkeys(rows, capped)}

    def read(self, row: int, pick: Picker, now: int) -> Floats | None:
        if (sums := self.rows[row]) is None:
            return None
        if row < MOMENT:
            return pick(sums)
        faded: Floats = self._fading(row, now - self.stamps[row]) * pick(sums)
        return faded

    def adding(self, step: int, segments: Ints, entries: Entries, sign: int = 1) -> "Memory":
        """Add entries as of `step`, which may be long past. A sign of -1 takes them out."""
        if not len(segments):
            return self
        rows, stamps, segments = list(self.rows), list(self.stamps), segments.astype(np.intp)
        for row, values in entries.items():
            old = rows[row]
            stamps[row] = step if old is None else max(step, stamps[row])
            sums = widened(values[:, :0] if old is None else old, int(segments[-1]) + 1)
            sums = self._fading(row, stamps[row] - self.stamps[row]) * sums
            weight = sign * self._fading(row, stamps[row] - step)
            for running, added in zip(sums, values, strict=True):
                np.add.at(running, segments, added if weight == 1 else weight * added)
            rows[row] = _coarsened(sums) if row in _HOURLY and sums.size >= _COARSE_FROM else sums
        return replace(self, rows=tuple(rows), stamps=tuple(stamps))

    def sighting(self, t: int, step: Step, before: Step = SILENCE) -> "Memory":
        """Note who was heard from at step `t`, in place of who had been."""
        extent = int(max(step.segments.max(initial=-1), before.segments.max(initial=-1))) + 1
        last_step = widened(self.last_step, extent).copy()
        last_speed = widened(self.last_speed, extent).copy()
        last_step[before.segments[last_step[before.segments] == t]] = 0
        latest = step.where(last_step.take(step.segments) <= t)
        heard = latest.segments.astype(np.intp)
        last_step[heard], last_speed[heard] = t, latest.speeds
        return replace(self, last_step=last_step, last_speed=last_speed)

    def hourly_tables(self) -> list[Floats]:
        """Most of a model's size. Each lasts a day or more, so a store may take care over them."""
        return [sums for row in _HOURLY if (sums := self.rows[row]) is not None]

    def without_errors(self) -> "Memory":
        return replace(self, rows=self.rows[:MOMENT] + (None,) * (ROWS - MOMENT))

    def _fading(self, row: int, steps: int) -> float:
        halvings = max(steps, 0) / (_HALF_LIFE_HOURS[row] * self.steps_per_hour)
        return float(0.5**halvings) if halvings < 40 else 0.0


def _coarsened(sums: Floats) -> Floats:
    """Rounded in place from 24 bits to 16: plenty for one hour's readings, and it packs better."""
    bits = sums.view(np.uint32)
    bits += 0x80
    bits &= 0xFFFFFF00
    return sums
