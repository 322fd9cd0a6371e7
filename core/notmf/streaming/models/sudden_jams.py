"""Following a jam that the readings show and the learned models have yet to take in.

Those models see a step's mean, in which the first minutes of a jam are lost, and they may never
have met a jam at all. One reading far below the baseline may be wrong, so it only opens the
interval. Three in a row move the forecast.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from notmf.arrays import Bools, Floats, Ints
from notmf.readings import Step
from notmf.streaming.features.baselines import MIN_SPEED, SegmentStats

CONFIRMING = 3  # readings

_JAM_SHARE, _JAM_SCALES = 0.6, 3  # A jam is under this share of the baseline, and this far below.
_HALF_LIFE_STEPS = 2
_RECENT_STEPS = 6


@dataclass(frozen=True, eq=False)
class LatestReadings:
    """For segments that report several times in a step: their last readings, oldest first."""

    segments: Ints = field(default_factory=lambda: np.empty(0, np.int32))
    speeds: Floats = field(default_factory=lambda: np.empty((CONFIRMING, 0), np.float32))

    def in_a_jam(self, stats: SegmentStats) -> "LatestReadings":
        """Only those whose last reading is a jam, since the others change nothing."""
        kept = _is_jam(self.speeds[-1], stats)
        return LatestReadings(self.segments[kept], self.speeds[:, kept])

    def row(self, place: int) -> Step:
        return Step(self.segments, self.speeds[place])


def following_jams(
    layers: Floats, stats: SegmentStats, leads: Ints, recent: Sequence[Step], finer: LatestReadings
) -> Floats:
    """`layers` has the speeds and any two bounds, each as leads x segments. It is changed in place.

    `recent` are the steps up to the origin. Each stands for one reading where `finer` has none.
    """
    last = finer.row(-1).at(stats.pick)
    for step in recent[:-3:-1]:
        last = np.where(np.isnan(last), step.at_end().at(stats.pick), last)
    if not len(jammed := np.flatnonzero(_is_jam(last, stats))):
        return layers

    segments = stats.segments[jammed]
    # A step that ends slowly may have been quick before that, which its mean then shows.
    by_step = np.array(
        [np.fmax(step.at(segments), step.at_end().at(segments)) for step in recent[-_RECENT_STEPS:]]
    )
    gaps_first = np.argsort(~np.isnan(by_step), axis=0, kind="stable")
    readings = np.take_along_axis(by_step, gaps_first[-CONFIRMING:], axis=0)
    is_finer = np.isin(segments, finer.segments)
    readings[:, is_finer] = [finer.row(n).at(segments[is_finer]) for n in range(CONFIRMING)]
    lowest = np.fmin(np.nanmin(readings, axis=0), last[jammed]).clip(MIN_SPEED)
    highest = np.full_like(last, np.nan)
    highest[jammed] = readings.max(axis=0)  # This is NaN if there are too few.
    level = np.where(_is_jam(highest, stats), highest.clip(MIN_SPEED), np.inf)[jammed]
    level += np.fmax(readings[-1] - readings[-2], 0)  # A jam that is easing goes on easing.

    def pulled_down(speeds: Floats, to: Floats, steps_later: Ints) -> Floats:
        weight = np.exp2(-np.square(steps_later / _HALF_LIFE_STEPS))[:, None]
        pulled: Floats = speeds - weight * (speeds - to).clip(0)
        return pulled

    speeds = pulled_down(layers[0][:, jammed], level, leads)
    # The models overshoot on a sharp fall, so a forecast stops at what was seen.
    baseline = SegmentStats(stats.running, segments, stats.now).baseline(
        (stats.now + leads).tolist()
    )
    layers[0][:, jammed] = speeds = np.maximum(speeds, np.minimum(lowest, baseline))
    if len(layers) > 1:
        lower = pulled_down(layers[1][:, jammed], last[jammed].clip(MIN_SPEED), leads - 1)
        layers[1][:, jammed] = np.minimum(lower, speeds)
        layers[2][:, jammed] = np.maximum(layers[2][:, jammed], speeds)
    return layers


def _is_jam(speeds: Floats, stats: SegmentStats) -> Bools:
    usual = stats.baseline_now
    is_jam: Bools = speeds < np.minimum(_JAM_SHARE * usual, usual - _JAM_SCALES * stats.scale)
    return is_jam
