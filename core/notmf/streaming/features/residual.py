"""The residual model's inputs. To add one, add a line to `FEATURES`: the next fit takes it up.

A feature is a guess at how far the speed will be from its baseline. Each is multiplied by every
interaction, which describes the segment's state. Features are linear in speed and interactions have
no unit, so one set of weights serves every segment, in any unit of speed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from notmf.arrays import Floats
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.features.running_stats import (
    BY_DAY_TYPE,
    BY_HOUR_OF_DAY,
    BY_HOUR_OF_WEEK,
    LAST_DAY,
    LAST_HOURS,
    LAST_WEEK,
    LATEST,
    Statistic,
    Sums,
)

_CELLS_IN_CACHE = 12_000  # Make this many cells of a feature at once, to stay in the CPU cache.


@dataclass(frozen=True)
class FactorEffects:
    """NoTMF's forecast for some segments, in parts. The last two are steps x segments."""

    determined: Floats  # 1 for a segment that NoTMF saw often enough to model, and otherwise 0
    center: Floats | int
    seasonal: Floats
    deviation: Floats

    def __getitem__(self, steps: slice) -> "FactorEffects":
        return replace(self, seasonal=self.seasonal[steps], deviation=self.deviation[steps])

    def seasonal_excess(self, baseline: Floats) -> Floats:
        """How far NoTMF's usual week is above `baseline`, or 0 for a segment it does not model."""
        excess: Floats = self.determined * (self.center - baseline)
        return self.seasonal + excess


@dataclass(frozen=True)
class Targets:
    """The steps to forecast for some segments.

    Running statistics go by the hour, so arrays are `hours` x segments, and `by_step` expands them.
    """

    stats: SegmentStats
    steps: list[int]
    factors: FactorEffects  # steps x segments
    drift: Floats  # how far the newest step ended above its mean

    @cached_property
    def hours(self) -> list[int]:
        """The first step of each hour that holds any of the steps."""
        return list(dict.fromkeys(self._hour_starts))

    def by_step(self, values: Floats, some: slice = slice(None)) -> Floats:
        """Expand hourly values to a row for each of `some` steps. A single row may serve all."""
        if values.ndim == 1:
            return values
        if len(values) == len(self.steps):
            return values[some]
        rows = self._hour_rows[some]
        return values[rows[0], None] if len(rows) == 1 else values.take(rows, axis=0)

    @cached_property
    def baseline(self) -> Floats:
        return self.stats.baseline(self.hours)

    @cached_property
    def same_hour(self) -> Sums:
        """The sums for the same hour of the day, over the last few days."""
        return self.stats.by_hour(BY_HOUR_OF_DAY, self.hours)

    def adjacent_hours(self, statistic: Statistic) -> tuple[Sums, Sums]:
        by_hour = self.stats.by_hour
        return by_hour(statistic, self.hours, -1), by_hour(statistic, self.hours, 1)

    @cached_property
    def _hour_rows(self) -> list[int]:
        return [self.hours.index(start) for start in self._hour_starts]

    @property
    def _hour_starts(self) -> list[int]:
        return [step - step % self.stats.running.steps_per_hour for step in self.steps]


def _seasonal_gain(s: SegmentStats, t: Targets) -> Floats:
    """Whether the daily cycle has been deeper than its baseline this week."""
    week = s[LAST_WEEK]
    return week["seasonal_residual"] / (week["seasonal2"] + 4 * s.variance) * (t.baseline - s.mean)


def _network_speed(s: SegmentStats, _: Targets) -> Floats:
    """The mean of a few readings is partly chance, so it leans on the network's."""
    return (s.running.typical_speed - s.mean) / (s.readings + 1)


def _weekday_speed(s: SegmentStats, t: Targets) -> Floats:
    return s.by_hour(BY_HOUR_OF_WEEK, t.hours).excess("speed", 1, t.baseline)


def _adjacent_speed(s: SegmentStats, t: Targets) -> Floats:
    """The speed in the hours on either side, which counts more if this hour has few readings."""
    before, after = t.adjacent_hours(BY_DAY_TYPE)
    readings = s.by_hour(BY_DAY_TYPE, t.hours)["weight"]
    return (before + after).excess("speed", 2, t.baseline) * (5 / (readings + 5))


def _slope_in_hour(s: SegmentStats, t: Targets) -> Floats:
    if (hour := s.running.steps_per_hour) == 1:
        return np.zeros_like(s.mean)
    before, after = (sums.excess("speed", 2, t.baseline) for sums in t.adjacent_hours(BY_DAY_TYPE))
    off_center: Floats = (np.array(t.steps)[:, None] % hour + 0.5) / hour - 0.5
    return t.by_step(after - before) * off_center.astype(np.float32)


def _adjacent_residual(_: SegmentStats, t: Targets) -> Floats:
    before, after = t.adjacent_hours(BY_HOUR_OF_DAY)
    return (before["residual"] + after["residual"]) / (before["weight"] + after["weight"] + 1)


# A stored model lists its features by these names.
FEATURES: dict[str, Callable[[SegmentStats, Targets], Floats]] = {
    # The segment's own residuals, from the last reading to the last week
    "latest_residual": lambda s, _: s.latest_residual,
    "clipped_residual": lambda s, _: s.clipped_residual,
    "persistent_residual": lambda s, _: s.clipped_residual * s.persistence,
    "rescaled_residual": lambda s, t: s.clipped_residual * (s.scale_at(t.hours) / s.scale - 1),
    "hours_residual": lambda s, _: s[LAST_HOURS].mean("residual", 0.5),
    "day_residual": lambda s, _: s[LAST_DAY].mean("residual", 0.5),
    "day_speed": lambda s, t: s[LAST_DAY].excess("speed", 0.5, t.baseline),
    "seasonal_gain": _seasonal_gain,
    "baseline_change": lambda s, t: s[LATEST].recency * (s.baseline_now - t.baseline),
    "drift": lambda _, t: t.drift,
    # Other averages of its past: coarser, finer and more recent
    "mean_speed": lambda s, t: s.mean - t.baseline,
    "network_speed": _network_speed,
    "weekday_speed": _weekday_speed,
    "adjacent_speed": _adjacent_speed,
    "slope_in_hour": _slope_in_hour,
    "same_hour_residual": lambda _, t: t.same_hour.mean("residual", 1),
    "adjacent_residual": _adjacent_residual,
    "same_hour_speed": lambda _, t: t.same_hour.excess("speed", 1, t.baseline),
    "intercept": lambda s, _: s.scale,
    # NoTMF's forecast: its usual week, and how the network will differ from that
    "notmf_seasonal": lambda _, t: t.factors.seasonal_excess(t.by_step(t.baseline)),
    "notmf_deviation": lambda _, t: t.factors.deviation,
}

ON_ANY_DAY = {
    *("latest_residual", "clipped_residual", "persistent_residual", "rescaled_residual"),
    *("hours_residual", "day_residual", "drift", "intercept"),
}
"""The features that hold on a holiday too. The rest compare with ordinary days, so are muted."""

INTERACTIONS: dict[str, Callable[[SegmentStats], Floats]] = {
    "constant": lambda s: np.ones_like(s.scale),
    "noisiness": lambda s: np.tanh(np.log(7 * s.scale / s.mean)),
    "recency": lambda s: 2 * s[LATEST].recency - 1,
    "latest_residual": lambda s: np.tanh(s.latest_residual / s.scale / 2),
    "latest_size": lambda s: np.abs(np.tanh(s.latest_residual / s.scale / 2)) - 0.3,
    "day_size": lambda s: np.tanh(np.abs(s[LAST_DAY].mean("residual", 0.5)) / s.scale) - 0.3,
    "persistence": lambda s: s.persistence - 0.5,
}


def features(
    names: Sequence[str], targets: Targets, steady: dict[str, Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """Yield baselines and features, as (steps, features, segments), a few steps at a time.

    Features that are the same for every step are saved in `steady`, for later calls to reuse.
    """
    stats, count = targets.stats, len(targets.steps)
    found = [steady[name] if name in steady else FEATURES[name](stats, targets) for name in names]
    steady |= {name: each for name, each in zip(names, found, strict=True) if each.ndim == 1}
    at_once = max(_CELLS_IN_CACHE // len(stats.segments), 1)
    for first in range(0, count, at_once):
        some = slice(first, min(first + at_once, count))
        values = np.empty((some.stop - first, len(names), len(stats.segments)), np.float32)
        for place, each in enumerate(found):
            values[:, place] = targets.by_step(each, some)
        yield targets.by_step(targets.baseline, some), values


def interactions(stats: SegmentStats) -> Floats:
    """As (interactions, segments)."""
    return np.array([interaction(stats) for interaction in INTERACTIONS.values()], np.float32)
