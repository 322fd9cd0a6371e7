"""How steps enter the memory: in turn, or late."""

from dataclasses import replace

import numpy as np

from notmf.arrays import Picker
from notmf.readings import History, Step
from notmf.records import record
from notmf.streaming.memory import MONTH, Memory
from notmf.streaming.recall import Recall

_ERRORS_KEPT_HOURS = 4 * 168  # older steps would have faded, so they only enter the profile
_SCATTER_INERTIA = 300  # readings that the typical scatter so far weighs, against a new step


@record
class Closing:
    """A finished step."""

    t: int
    step: Step
    now: int  # where the feed has got to

    def applied_to(self, memory: Memory) -> Memory:
        t, step = self.t, self.step
        recall = Recall(memory, step.segments, t)
        entries = dict(memory.profile_entries(t, recall.pick, step.speeds))
        if memory.hour(self.now) - memory.hour(t) < _ERRORS_KEPT_HOURS:
            entries |= recall.errors(t, step.speeds)
            seen, surprise = entries[MONTH][:2]
            relative = np.minimum(surprise / np.square(recall.mean), 1).sum()
            prior = _SCATTER_INERTIA * memory.typical_scatter**2
            scatter = np.sqrt((relative + prior) / (seen.sum() + _SCATTER_INERTIA))
            memory = replace(memory, typical_scatter=float(scatter))
        memory = replace(memory, typical_speed=float(step.speeds.mean()), steps=memory.steps + 1)
        return memory.adding(t, step.segments, entries).sighting(t, step)


@record
class Amendment:
    """Other readings for an earlier step. The sums are linear, so they can be swapped in."""

    t: int
    removed: Step
    added: Step
    steps: int  # 1 if it was silent until now, and -1 if it is from now on
    now: int

    @staticmethod
    def of(t: int, before: Step, after: Step, *, now: int) -> "Amendment":
        removed = before.where(after.at(before.segments) != before.speeds)
        added = after.where(before.at(after.segments) != after.speeds)
        return Amendment(t, removed, added, bool(after) - bool(before), now)

    def applied_to(self, memory: Memory) -> Memory:
        t, removed, added = self.t, self.removed, self.added
        withdrawn = memory.profile_entries(t, Picker(removed.segments), removed.speeds, held=True)
        memory = base = memory.adding(t, removed.segments, withdrawn, -1)
        if memory.hour(self.now) - memory.hour(t) < _ERRORS_KEPT_HOURS:
            for step, sign in (removed, -1), (added, 1):
                errors = Recall(base, step.segments, self.now).errors(t, step.speeds)
                memory = memory.adding(t, step.segments, errors, sign)
        arrived = memory.profile_entries(t, Picker(added.segments), added.speeds)
        memory = memory.adding(t, added.segments, arrived).sighting(t, added, removed)
        return replace(memory, steps=memory.steps + self.steps)


def rest_days(history: History, segments: int, steps_per_hour: int) -> tuple[int, int]:
    """The two days in a row that differ most from the other five: not every weekend is Sunday's."""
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

    first = max(range(7), key=lambda day: explained([day, (day + 1) % 7]))
    return first, (first + 1) % 7
