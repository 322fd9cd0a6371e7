"""Seasonal baselines, and the residuals around them, as the running statistics give them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from notmf.arrays import Floats, Ints, Picker
from notmf.readings import EMPTY_STEP, History, Step
from notmf.streaming.features.holidays import on_a_holiday
from notmf.streaming.features.running_stats import (
    BY_DAY_TYPE,
    BY_HOLIDAY_HOUR,
    BY_HOUR_OF_DAY,
    BY_HOUR_OF_WEEK,
    LAST_DAY,
    LAST_HOURS,
    LAST_MONTH,
    LAST_WEEK,
    LATEST,
    ON_HOLIDAYS,
    OVERALL,
    WEEKEND,
    Increments,
    Row,
    RunningStats,
    Statistic,
    Sums,
    two_highest,
)

MIN_SPEED = 0.01

_HOLIDAY_PRIOR = 5  # holidays' worth of readings


@dataclass(frozen=True)
class SegmentStats:
    """Some segments' statistics at one step. Methods that take steps give steps x segments."""

    running: RunningStats
    segments: Ints
    now: int
    open_step: Step = EMPTY_STEP
    open_sums: Increments = field(default_factory=dict)
    _rows: dict[Row, Floats] = field(default_factory=dict, init=False)

    def including(self, step: Step) -> "SegmentStats":
        """With the readings of step `now` counted in, though that step is still open."""
        speeds = step.at(self.pick)
        profile = self.running.speed_sums(self.now, self.pick, speeds)
        sums = {**profile, **self.residual_sums(self.now, speeds)}
        return replace(self, open_step=step, open_sums=sums)

    @cached_property
    def pick(self) -> Picker:
        return Picker(self.segments)

    def __getitem__(self, statistic: Statistic) -> Sums:
        return Sums(statistic, self._row((statistic, 0)))

    def by_hour(self, statistic: Statistic, steps: Sequence[int], shift: int = 0) -> Sums:
        return self._stacked([self.running.row(statistic, step, shift) for step in steps])

    @cached_property
    def readings(self) -> Floats:
        return self[OVERALL]["weight"] + self[ON_HOLIDAYS]["weight"]

    @cached_property
    def mean(self) -> Floats:
        """The mean speed on ordinary days, or on holidays for a segment seen only on those."""
        count, total = self[OVERALL].values
        if self.running.holidays.spans:
            count, total = np.where(count > 0, (count, total), self[ON_HOLIDAYS].values)
        mean: Floats = np.full_like(total, self.running.typical_speed)
        np.divide(total, count, out=mean, where=count > 0)
        return mean.clip(MIN_SPEED)

    def daily_profile(self, steps: Sequence[int]) -> Floats:
        hours = [self.running.hour(step) % 24 for step in steps]
        working, resting = (self._stacked([(BY_DAY_TYPE, h + k) for h in hours]) for k in (0, 24))
        return (working + resting).mean("speed", 2, self.mean)

    def profile(self, steps: Sequence[int]) -> Floats:
        """The plain mean by hour of the week. Models fall back on it and are compared with it."""
        return self.by_hour(BY_HOUR_OF_WEEK, steps).mean("speed", 2, self.daily_profile(steps))

    def baseline(self, steps: Sequence[int]) -> Floats:
        """A steadier profile: each weekday leans on the mean of all working days, or rest days."""
        hours = [self.running.hour(step) for step in steps]
        if len(set(hours)) < len(steps):  # The steps of one hour share a baseline.
            distinct, rows = np.unique(hours, return_inverse=True)
            return self.baseline((distinct * self.running.steps_per_hour).tolist())[rows]
        pooled = self.by_hour(BY_DAY_TYPE, steps).mean("speed", 3, self.daily_profile(steps))
        return self.by_hour(BY_HOUR_OF_WEEK, steps).mean("speed", 6, pooled)

    def holiday_excess(self, steps: Sequence[int]) -> Floats:
        """How far above the baseline a holiday is expected to be, if most take the day off."""
        day = 24 * self.running.steps_per_hour
        resting = self.baseline([self.running.rest_days[-1] * day + step % day for step in steps])
        return on_a_holiday(resting, self.free_flow()) - self.baseline(steps)

    def holiday_shift(self, steps: Sequence[int]) -> Floats:
        """What to add to the baseline on holidays: a share of the excess, plus past residuals."""
        shift = np.zeros((len(steps), len(self.segments)), np.float32)
        if rows := [row for row, step in enumerate(steps) if step in self.running.holidays]:
            holidays = [steps[row] for row in rows]
            shift[rows] = self.running.holidays.effect(holidays)[:, None]
            shift[rows] *= self.holiday_excess(holidays)
            shift[rows] += self.by_hour(BY_HOLIDAY_HOUR, holidays).mean(
                "residual", _HOLIDAY_PRIOR * self.running.steps_per_hour
            )
        return shift

    @cached_property
    def baseline_now(self) -> Floats:
        baseline: Floats = self.baseline([self.now])[0]
        return baseline

    @cached_property
    def last_reading(self) -> tuple[Ints, Floats]:
        """The last reading's step and speed. The speed is NaN if it is absent or taken back."""
        step, now = self.pick(self.running.last_step), self.open_step.at(self.pick)
        speed = np.where(step != 0, self.pick(self.running.last_speed), np.nan)
        return np.where(np.isnan(now), step, self.now), np.where(np.isnan(now), speed, now)

    @cached_property
    def latest(self) -> tuple[Floats, Floats]:
        """The last speed, capped at a credible value, and a weight that halves as it ages."""
        step, speed = self.last_reading
        weight = ~np.isnan(speed) * np.exp2((step - self.now).clip(-300, 0) / np.float32(3))
        return np.fmin(speed, 1.6 * np.maximum(self.mean, self.baseline_now)), weight

    def free_flow(self) -> Floats:
        """The mean of the four fastest hours of the day."""
        hour = self.running.steps_per_hour
        speeds: Floats = np.sort(self.daily_profile(range(0, 24 * hour, hour)), axis=0)[-4:].mean(0)
        return speeds

    @cached_property
    def top_speeds(self) -> Floats | None:
        """The highest reading and the second highest, if the model keeps them."""
        top = self.running.top_speeds
        return None if top is None else two_highest(self.pick(top), self.open_step.at(self.pick))

    @cached_property
    def variance(self) -> Floats:
        """The variance of innovations: the part of a residual that earlier ones did not predict."""
        prior = np.square(self.running.typical_scale * self.mean)
        least = np.square(0.005 * self.mean)
        variance: Floats = np.maximum(self[LAST_MONTH].mean("innovation2", 3, prior), least)
        return variance

    def variance_at(self, steps: Sequence[int]) -> Floats:
        """The variance by hour of the day, since a night's few vehicles give noisy means."""
        by_hour = self.by_hour(BY_HOUR_OF_DAY, steps).mean("innovation2", 4, self.variance)
        return np.maximum(by_hour, self.variance / 9, out=by_hour)

    @cached_property
    def scale(self) -> Floats:
        return np.sqrt(self.variance)

    def scale_at(self, steps: Sequence[int]) -> Floats:
        return np.sqrt(self.variance_at(steps))

    @cached_property
    def latest_residual(self) -> Floats:
        return self[LATEST].mean("residual", 0.5)

    @cached_property
    def clipped_residual(self) -> Floats:
        """The latest residual, with each reading's residual capped at twice the scale."""
        return self[LATEST].mean("clipped", 0.5)

    @cached_property
    def persistence(self) -> Floats:
        """How much of a segment's residual has tended to last into its next reading."""
        month, weight = self[LAST_MONTH], 10 * self.variance
        slope: Floats = (month["lag_product"] + 0.3 * weight) / (month["lag2"].clip(0) + weight)
        return slope.clip(-0.5, 1.5)

    def residual_sums(self, step: int, speeds: Floats) -> Increments:
        """The increments that record how far readings were from the baseline. NaN adds nothing."""
        baseline, scale = self.baseline([step])[0], self.scale_at([step])[0]
        if is_holiday := step in self.running.holidays:
            baseline = baseline + self.holiday_shift([step])[0]
        seen = (~np.isnan(speeds) & (self[OVERALL]["weight"] > 0)).astype(np.float32)
        # A jam can take a road down to nothing, but a reading far above its baseline is a glitch.
        residual = seen * np.fmin(speeds - baseline, np.maximum(5 * scale, 0.6 * baseline))
        clipped = np.minimum(np.maximum(residual, -2 * scale), 2 * scale)
        speed, seasonal = seen * (baseline + residual), seen * (baseline - self.mean)
        precision = seen * np.square(self.scale / scale)

        lag = (step == self.now) * seen * self.clipped_residual
        predicted = 0.5 * self.latest_residual + 0.4 * self[LAST_DAY].mean("residual", 2)
        innovation2 = seen * np.square(residual - predicted)
        sums = {
            LATEST: [precision, precision * residual, precision * clipped],
            LAST_HOURS: [precision, precision * residual, precision * innovation2],
            LAST_DAY: [seen, residual, speed],
            LAST_WEEK: [seasonal * seasonal, residual * seasonal],
            LAST_MONTH: [seen, innovation2, residual * residual, lag * clipped, lag * lag],
            BY_HOUR_OF_DAY: [seen, residual, speed, innovation2],
        }
        if is_holiday:  # A holiday says nothing about later days, so skip the long-lived sums.
            sums = {each: sums[each] for each in (LATEST, LAST_HOURS)}
            taken = seen * min(self.running.holidays.effect([step])[0], 1) ** 2
            sums[BY_HOLIDAY_HOUR] = [taken, taken * residual]
        return {self.running.row(each, step): np.array(sums[each], np.float32) for each in sums}

    def _row(self, row: Row) -> Floats:
        if row not in self._rows:
            sums = self.running.read(row, self.pick, self.now)
            if row in self.open_sums:
                sums = sums + self.open_sums[row]
            if row[0].half_life_hours < np.inf and sums[0].min(initial=0) < 0:
                # Taking readings back can overshoot a decayed weight.
                sums = np.vstack([sums[0].clip(0), sums[1:]])
            self._rows[row] = sums
        return self._rows[row]

    def _stacked(self, rows: Sequence[Row]) -> Sums:
        sums = [self._row(row) for row in rows]
        values = sums[0][:, None] if len(sums) == 1 else np.array(sums).swapaxes(0, 1)
        return Sums(rows[0][0], values)


def rest_days(history: History, segments: int, steps_per_hour: int) -> tuple[int, int]:
    """Find the weekend, which varies by country: the two days in a row least like the others."""
    counts, totals = np.zeros((2, 168, segments))
    for t, step in history.items():
        counts[t // steps_per_hour % 168, step.segments] += 1
        totals[t // steps_per_hour % 168, step.segments] += step.speeds
    counts, totals = counts.reshape(7, -1), totals.reshape(7, -1)

    def explained(days: list[int]) -> float:
        """How much of the sum of squares two separate daily profiles account for."""
        resting = np.isin(np.arange(7), days)
        parts = [(totals[kind].sum(0), counts[kind].sum(0)) for kind in (resting, ~resting)]
        return float(sum((total**2 / count.clip(1)).sum() for total, count in parts))

    if not counts[list(WEEKEND)].any():  # A new network may not have seen a weekend yet.
        return WEEKEND
    first = max(range(7), key=lambda day: explained([day, (day + 1) % 7]))
    return first, (first + 1) % 7
