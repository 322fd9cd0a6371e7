"""Exponentially weighted sums for each segment, in a fixed number of rows.

A row is a (sums, N) array of its own. A step replaces a few rows and shares the rest, and decay is
applied when a row is read or added to, so rows that a step does not touch cost nothing.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np

from notmf.arrays import Floats, Ints, Picker, widened
from notmf.readings import EMPTY_STEP, Step
from notmf.streaming.features.holidays import Holidays


@dataclass(frozen=True, eq=False)
class Statistic:
    """Named sums that decay together, in one row or in a row for each hour."""

    sums: tuple[str, ...]
    half_life_hours: float = np.inf
    rows: int = 1


OVERALL = Statistic(("weight", "speed"))
BY_DAY_TYPE = Statistic(("weight", "speed"), rows=48)  # 24 working hours, then 24 hours of rest
BY_HOUR_OF_WEEK = Statistic(("weight", "speed"), rows=168)
ON_HOLIDAYS = Statistic(("weight", "speed"))  # The three above leave holidays out.
# The rest are sums of residuals, which `SegmentStats.residual_sums` defines.
LATEST = Statistic(("weight", "residual", "clipped"), 0.7)
LAST_HOURS = Statistic(("weight", "residual", "innovation2"), 3)
LAST_DAY = Statistic(("weight", "residual", "speed"), 24)
LAST_WEEK = Statistic(("seasonal2", "seasonal_residual"), 168)
LAST_MONTH = Statistic(("weight", "innovation2", "residual2", "lag_product", "lag2"), 672)
BY_HOUR_OF_DAY = Statistic(("weight", "residual", "speed", "innovation2"), 120, rows=24)
BY_HOLIDAY_HOUR = Statistic(("weight", "residual"), rows=24)

_OF_SPEEDS = OVERALL, BY_DAY_TYPE, BY_HOUR_OF_WEEK, ON_HOLIDAYS
# This order is stored. Older data may lack the last rows, which then count as empty.
_STORED = (
    *(OVERALL, BY_DAY_TYPE, BY_HOUR_OF_WEEK, LATEST, LAST_HOURS, LAST_DAY, LAST_WEEK, LAST_MONTH),
    *(BY_HOUR_OF_DAY, ON_HOLIDAYS, BY_HOLIDAY_HOUR),
)
_ROWS = [(statistic, hour) for statistic in _STORED for hour in range(statistic.rows)]
_PLACES = {row: place for place, row in enumerate(_ROWS)}

WEEKEND = 2, 3  # Saturday and Sunday, as step 0 is a Thursday

_PACKED_FROM = 10_000  # sums in a row; smaller rows take little room anyway
_OUTLIER_CAP = 4  # times a segment's mean speed

Row = tuple[Statistic, int]
Increments = Mapping[Row, Floats]
"""What to add to some rows: for each, (sums, segments)."""


@dataclass(frozen=True, eq=False)
class RunningStats:
    steps_per_hour: int
    rest_days: tuple[int, ...] = WEEKEND
    rows: tuple[Floats | None, ...] = (None,) * len(_ROWS)
    decayed_to: tuple[int, ...] = (0,) * len(_ROWS)  # the step up to which each row has decayed
    # The network's typical speed and scale stand in for those of a segment with few readings.
    typical_speed: float = 0.0
    typical_scale: float = 0.15  # the size of a segment's residuals, as a share of its speed
    steps: int = 0  # how many steps held any reading
    last_step: Ints = field(default_factory=lambda: np.zeros(0, np.int32))  # 0 if there is none
    last_speed: Floats = field(default_factory=lambda: np.zeros(0, np.float32))
    holidays: Holidays = field(default_factory=Holidays)
    # Each segment's highest reading, and its second highest. Older models have none until a fit.
    top_speeds: Floats | None = field(default_factory=lambda: np.zeros((2, 0), np.float32))

    def hour(self, step: int) -> int:
        return step // self.steps_per_hour

    def row(self, statistic: Statistic, step: int, shift: int = 0) -> Row:
        """The row for the hour of `step`, or for `shift` hours later on the same type of day."""
        hour = self.hour(step)
        if statistic is BY_DAY_TYPE:
            return statistic, 24 * (hour // 24 % 7 in self.rest_days) + (hour + shift) % 24
        return statistic, (hour + shift) % statistic.rows

    def read(self, row: Row, pick: Picker, now: int) -> Floats:
        statistic, place = row[0], _PLACES[row]
        if place >= len(self.rows) or (sums := self.rows[place]) is None:
            return np.zeros((len(statistic.sums), len(pick)), np.float32)
        if statistic in _OF_SPEEDS:
            return _unfolded(pick(sums))
        decayed: Floats = self._decay(statistic, now - self.decayed_to[place]) * pick(sums)
        return decayed

    def speed_sums(
        self, step: int, pick: Picker, speeds: Floats, *, held: bool = False
    ) -> Increments:
        """The increments that add readings to the profile. NaN adds nothing.

        An hour has few readings, so an outlier is capped in the hourly rows. Pass `held` for
        readings that are being taken out, so that they get about the cap they got when added.
        """
        sums = np.array([~np.isnan(speeds), np.fmax(speeds, 0)], np.float32)
        if step in self.holidays:
            return {(ON_HOLIDAYS, 0): sums}
        count, total = self.read((OVERALL, 0), pick, step) + (0 if held else sums)
        capped = np.array([sums[0], np.minimum(sums[1], _OUTLIER_CAP * total / count.clip(1))])
        hourly = self.row(BY_DAY_TYPE, step), self.row(BY_HOUR_OF_WEEK, step)
        return {(OVERALL, 0): sums, **dict.fromkeys(hourly, capped)}

    def adding(self, step: int, segments: Ints, sums: Increments, sign: int = 1) -> "RunningStats":
        """Add sums as of `step`, which may be long past. A sign of -1 takes them out."""
        if not len(segments):
            return self
        lacking, segments = len(_ROWS) - len(self.rows), segments.astype(np.intp)
        rows, decayed_to = [*self.rows, *[None] * lacking], [*self.decayed_to, *[0] * lacking]
        for (statistic, hour), values in sums.items():
            place = _PLACES[statistic, hour]
            old, then = rows[place], decayed_to[place]
            decayed_to[place] = now = step if old is None else max(step, then)
            new = widened(values[:, :0] if old is None else _unfolded(old), int(segments[-1]) + 1)
            new = self._decay(statistic, now - then) * new
            weight = sign * self._decay(statistic, now - step)
            for running, added in zip(new, values, strict=True):
                np.add.at(running, segments, added if weight == 1 else weight * added)
            rows[place] = _packed(statistic, new)
        return replace(self, rows=tuple(rows), decayed_to=tuple(decayed_to))

    def with_last_readings(self, t: int, step: Step, removed: Step = EMPTY_STEP) -> "RunningStats":
        extent = int(max(step.segments.max(initial=-1), removed.segments.max(initial=-1))) + 1
        last_step = widened(self.last_step, extent).copy()
        last_speed = widened(self.last_speed, extent).copy()
        last_step[removed.segments[last_step[removed.segments] == t]] = 0
        latest = step.where(last_step.take(step.segments) <= t)
        seen = latest.segments.astype(np.intp)
        last_step[seen], last_speed[seen] = t, latest.speeds
        return replace(self, last_step=last_step, last_speed=last_speed)

    def with_top_speeds(self, step: Step) -> "RunningStats":
        if self.top_speeds is None or not step:
            return self
        top = widened(self.top_speeds, int(step.segments[-1]) + 1)
        if not (fast := step.where(step.speeds > top[1].take(step.segments))):
            return replace(self, top_speeds=top)
        top = top.copy()
        top[:, fast.segments] = two_highest(top[:, fast.segments], fast.speeds)
        return replace(self, top_speeds=top)

    @staticmethod
    def joined(parts: Iterable["RunningStats"], widths: Sequence[int]) -> "RunningStats":
        """Blocks of segments, side by side. What is not by segment comes from the fullest."""

        def side_by_side(tables: Iterable[Any]) -> Any:
            return np.concatenate(list(map(widened, tables, widths)), axis=-1)

        blocks, picks = list(parts), [Picker(np.arange(width)) for width in widths]
        times = tuple(map(max, zip(*(block.decayed_to for block in blocks), strict=True)))
        rows: list[Floats | None] = [None] * len(_ROWS)
        for place, row in enumerate(_ROWS):
            if any(block.rows[place] is not None for block in blocks):
                sums = map(RunningStats.read, blocks, repeat(row), picks, repeat(times[place]))
                rows[place] = _packed(row[0], side_by_side(sums))
            # Each row is let go once it is joined, or all would be in memory twice.
            blocks = [
                replace(b, rows=(*b.rows[:place], None, *b.rows[place + 1 :])) for b in blocks
            ]
        return replace(
            max(blocks, key=lambda block: np.count_nonzero(block.last_speed)),
            rows=tuple(rows),
            decayed_to=times,
            steps=max(block.steps for block in blocks),
            last_step=side_by_side(block.last_step for block in blocks),
            last_speed=side_by_side(block.last_speed for block in blocks),
            top_speeds=side_by_side(block.top_speeds for block in blocks),
        )

    def hourly_rows(self) -> list[Floats]:
        rows = zip(_ROWS, self.rows, strict=False)
        return [sums for (statistic, _), sums in rows if statistic.rows > 1 and sums is not None]

    def without_residuals(self) -> "RunningStats":
        rows = zip(_ROWS, self.rows, strict=False)
        return replace(self, rows=tuple(sums if s in _OF_SPEEDS else None for (s, _), sums in rows))

    def _decay(self, statistic: Statistic, steps: int) -> float:
        halvings = max(steps, 0) / (statistic.half_life_hours * self.steps_per_hour)
        return float(0.5**halvings) if halvings < 40 else 0.0


@dataclass(frozen=True)
class Sums:
    """One statistic's sums by name. As the weight decays, each mean returns to its prior."""

    statistic: Statistic
    values: Floats

    def __getitem__(self, name: str) -> Floats:
        total: Floats = self.values[self.statistic.sums.index(name)]
        return total

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.statistic, self.values + other.values)

    def mean(self, name: str, strength: float, prior: Floats | None = None) -> Floats:
        """Shrunk toward the prior, or toward 0, which counts as `strength` readings."""
        total = self[name] if prior is None else self[name] + strength * prior
        return total / (self["weight"] + strength)

    def excess(self, name: str, strength: float, prior: Floats) -> Floats:
        """How far that mean lies above its prior."""
        return (self[name] - self["weight"] * prior) / (self["weight"] + strength)

    @property
    def recency(self) -> Floats:
        """From 0 for a segment with no reading over the statistic's span, toward 1."""
        return self["weight"] / (self["weight"] + 1)


def two_highest(top_speeds: Floats, speeds: Floats) -> Floats:
    """The highest and second highest of each segment, with one more reading. NaN adds nothing."""
    highest, second = top_speeds
    return np.array([np.fmax(highest, speeds), np.fmax(second, np.minimum(highest, speeds))])


def _packed(statistic: Statistic, sums: Floats) -> Floats:
    """Round a large hourly row in place to 16 bits, which is plenty and compresses better."""
    if statistic.rows == 1 or sums.size < _PACKED_FROM:
        return sums
    bits = sums.view(np.uint32)
    bits += 0x80
    bits &= 0xFFFFFF00
    return _folded(sums) if statistic in _OF_SPEEDS else sums


def _folded(sums: Floats) -> Floats:
    """Halve a row's size by putting each count in the byte that rounding freed in its total."""
    counts = sums[0].clip(0, 255).astype(np.uint32)
    if (counts != sums[0]).any():
        return sums
    folded: Floats = (sums[1:].view(np.uint32) | counts).view(np.float32)
    return folded


def _unfolded(sums: Floats) -> Floats:
    if len(sums) > 1:
        return sums
    bits = sums[0].view(np.uint32)
    return np.array([bits & 0xFF, (bits & 0xFFFFFF00).view(np.float32)], np.float32)
