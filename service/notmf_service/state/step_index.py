"""Which steps a network retains, and how many readings each holds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from notmf.backend import Ints
from notmf_service.steps.grid import distinct, run_starts

_STEP, _READINGS, _VERSION, _SAMPLED_AT = range(4)


@dataclass(frozen=True)
class StepEntry:
    readings: int
    version: int  # of the commit that last changed the step's means
    sampled_at: int = 0  # the clock, in seconds, when its samples were written; 0 if it keeps none


@dataclass(frozen=True)
class StepIndex:
    """A row for each step that holds data, oldest first: its number, then a `StepEntry`."""

    table: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, step: int) -> bool:
        place = self.steps.searchsorted(step)
        return step in self.steps[place : place + 1]

    @property
    def steps(self) -> Ints:
        return self.table[:, _STEP]

    @property
    def readings(self) -> Ints:
        return self.table[:, _READINGS]

    def versions(self) -> dict[int, int]:
        return dict(zip(self.steps.tolist(), self.table[:, _VERSION].tolist(), strict=True))

    def sampled_at(self) -> dict[int, int]:
        return dict(zip(self.steps.tolist(), self.table[:, _SAMPLED_AT].tolist(), strict=True))

    def fullest_of_each_hour(self, steps_per_hour: int, stop: int) -> Ints:
        """For each hour before the step `stop`, the step that holds the most readings."""
        steps, readings = self.steps[self.steps < stop], self.readings[self.steps < stop]
        steps = steps[np.lexsort([-readings, steps // steps_per_hour])]
        return steps[run_starts(steps // steps_per_hour)]

    def oldest_retained(self, arriving: Ints, window: int) -> int:
        """The oldest step kept once `arriving` is added and only the newest `window` remain."""
        if len(self) + len(arriving := distinct(arriving)) <= window:
            return int(self.steps[:1].min(initial=arriving[0]))
        return int(distinct(np.append(self.steps, arriving))[-window:][0])

    def with_entries(self, entries: Mapping[int, StepEntry]) -> "StepIndex":
        rows = sorted((t, e.readings, e.version, e.sampled_at) for t, e in entries.items())
        others = self.without(entries)
        places = others.steps.searchsorted([row[_STEP] for row in rows])
        return StepIndex(np.insert(others.table, places, rows, axis=0)) if rows else self

    def without(self, steps: Collection[int]) -> "StepIndex":
        if not steps:
            return self
        return StepIndex(self.table.compress(~np.isin(self.steps, list(steps)), axis=0))

    def expiring_samples(
        self, *, before_step: int, before_time: int
    ) -> tuple["StepIndex", list[int]]:
        """Let go of the samples of old steps that have not been written to lately."""
        sampled_at = self.table[:, _SAMPLED_AT]
        expired = (self.steps < before_step) & (sampled_at > 0) & (sampled_at < before_time)
        table = self.table.copy()
        table[expired, _SAMPLED_AT] = 0
        return StepIndex(table), self.steps[expired].tolist()
