"""How steps enter the running statistics, which are stored as a checkpoint and the updates since.

One step rewrites about a hundred bytes of statistics for every segment, even a silent one. Its
readings take far less room, so they are stored instead, and a reader repeats the update from them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from notmf.arrays import Picker, widened
from notmf.readings import Step
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.features.running_stats import LAST_MONTH, RunningStats, Sums

_UPDATES_PER_CHECKPOINT = 8
_RESIDUALS_KEPT_HOURS = 4 * 168  # Older readings only enter the profile: residuals decay by then.
_SCALE_INERTIA = 300  # Against a new step, the typical scale so far counts as this many readings.
_ROUNDED = 0.999  # A reading that is taken back may have been rounded since it was added.


@dataclass(frozen=True, eq=False)
class StepUpdate:
    """A finished step."""

    t: int
    step: Step
    now: int  # the newest step that the feed has reached

    def applied_to(self, running: RunningStats) -> RunningStats:
        t, step = self.t, self.step
        stats = SegmentStats(running, step.segments, t)
        sums = dict(running.speed_sums(t, stats.pick, step.speeds))
        if t in running.holidays:
            sums |= stats.residual_sums(t, step.speeds)
            running = _learning_holiday(running, t, step)
        elif running.hour(self.now) - running.hour(t) < _RESIDUALS_KEPT_HOURS:
            sums |= stats.residual_sums(t, step.speeds)
            added = Sums(LAST_MONTH, sums[LAST_MONTH, 0])
            relative = np.minimum(added["innovation2"] / np.square(stats.mean), 1).sum()
            prior = _SCALE_INERTIA * running.typical_scale**2
            scale = np.sqrt((relative + prior) / (added["weight"].sum() + _SCALE_INERTIA))
            running = replace(running, typical_scale=float(scale))
        running = replace(running, typical_speed=float(step.speeds.mean()), steps=running.steps + 1)
        running = running.adding(t, step.segments, sums)
        return running.with_last_readings(t, step).with_top_speeds(step)


def _learning_holiday(running: RunningStats, t: int, step: Step) -> RunningStats:
    stats = SegmentStats(running, step.segments, t)
    observed = np.minimum(step.speeds, 2 * stats.mean) - stats.baseline_now
    relative = stats.holiday_excess([t])[0] / stats.mean, observed / stats.mean
    return replace(
        running, holidays=running.holidays.learning(t, running.steps_per_hour, *relative)
    )


@dataclass(frozen=True, eq=False)
class LateUpdate:
    """A change to a closed step. Its old readings are taken out of the sums, and the new added."""

    t: int
    removed: Step
    added: Step
    steps: int  # 1 if the step gained its first readings, -1 if it lost them all, and otherwise 0
    now: int

    @staticmethod
    def of(t: int, before: Step, after: Step, *, now: int) -> "LateUpdate":
        removed = before.where(after.at(before.segments) != before.speeds)
        added = after.where(before.at(after.segments) != after.speeds)
        return LateUpdate(t, removed, added, bool(after) - bool(before), now)

    def applied_to(self, running: RunningStats) -> RunningStats:
        t, removed, added = self.t, self.removed, self.added
        withdrawn = running.speed_sums(t, Picker(removed.segments), removed.speeds, held=True)
        running = base = running.adding(t, removed.segments, withdrawn, -1)
        if running.hour(self.now) - running.hour(t) < _RESIDUALS_KEPT_HOURS:
            for step, sign in (removed, -1), (added, 1):
                sums = SegmentStats(base, step.segments, self.now).residual_sums(t, step.speeds)
                running = running.adding(t, step.segments, sums, sign)
        if self.steps > 0 and t in running.holidays:
            running = _learning_holiday(running, t, added)
        arrived = running.speed_sums(t, Picker(added.segments), added.speeds)
        running = running.adding(t, added.segments, arrived).with_last_readings(t, added, removed)
        running = _without_top_speeds(running, removed, self.now).with_top_speeds(added)
        return replace(running, steps=running.steps + self.steps)


def _without_top_speeds(running: RunningStats, removed: Step, now: int) -> RunningStats:
    """Take readings back. The third highest is not known, so the free flow stands in for it."""
    if running.top_speeds is None or not removed:
        return running
    top = widened(running.top_speeds, int(removed.segments[-1]) + 1)
    if not (fast := removed.where(removed.speeds >= _ROUNDED * top[1].take(removed.segments))):
        return running
    top, stats = top.copy(), SegmentStats(running, fast.segments, now)
    highest, second = top[:, fast.segments]
    highest = np.where(fast.speeds >= _ROUNDED * highest, second, highest)
    second = np.minimum(second, stats.free_flow())
    top[:, fast.segments] = np.array([highest, second]) * (stats.readings > 0.5)
    return replace(running, top_speeds=top)


@dataclass(frozen=True, eq=False)
class Journal:
    checkpoint: RunningStats
    updates: tuple[StepUpdate | LateUpdate, ...] = ()
    # A cache that holds the result of `replay`, once there is one. It is not stored.
    _replayed: list[RunningStats] = field(default_factory=list, init=False, compare=False)

    @property
    def running(self) -> RunningStats:
        return self._replayed[0] if self._replayed else self.replay(after=None)

    def then(self, update: StepUpdate | LateUpdate) -> "Journal":
        if len(self.updates) + 1 == _UPDATES_PER_CHECKPOINT:
            return Journal(update.applied_to(self.running))
        journal = Journal(self.checkpoint, (*self.updates, update))
        journal.replay(after=self)
        return journal

    def replay(self, *, after: "Journal | None") -> RunningStats:
        """Work `running` out now. If this journal continues `after`, only the rest is replayed."""
        running, updates = self.checkpoint, self.updates
        if after and (running, updates[: len(after.updates)]) == (after.checkpoint, after.updates):
            running, updates = after.running, updates[len(after.updates) :]
        for update in updates:
            running = update.applied_to(running)
        self._replayed[:] = [running]
        return running
