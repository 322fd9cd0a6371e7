"""Each segment's usual week."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from notmf.arrays import Floats, Ints, gather, widened
from notmf.readings import SILENCE, History, Step
from notmf.records import record

_PSEUDO_READINGS = 2.0

# The rows of a profile: all hours together, then 24 hours of the day, then 168 of the week.
_ROWS = 1 + 24 + 168
_EMPTY_ROW = np.zeros((2, 0), np.float32)


@record
class Profile:
    """The hour-of-week mean, shrunk toward the hour-of-day mean, shrunk toward the overall mean.

    A row holds the sum and the count of every segment's readings, as (2, N). Rows are separate
    arrays, so a step replaces three of them and shares the rest.
    """

    steps_per_hour: int
    rows: tuple[Floats, ...] = (_EMPTY_ROW,) * _ROWS

    def adding(self, history: History, weight: float = 1.0) -> "Profile":
        """Count readings in, or out again with a weight of -1."""
        changed: dict[int, Floats] = {}
        for t, step in history.items():
            if not len(step):
                continue
            tally = np.zeros((2, step.segments[-1] + 1), np.float32)
            tally[0, step.segments], tally[1, step.segments] = weight * step.speeds, weight
            for row in self._rows_of(t):
                if row not in changed or changed[row].shape[1] < tally.shape[1]:
                    changed[row] = widened(changed.get(row, self.rows[row]), tally.shape[1])
                changed[row][:, : tally.shape[1]] += tally
        return replace(self, rows=tuple(changed.get(i, row) for i, row in enumerate(self.rows)))

    def usual(
        self, steps: Sequence[int], segments: Ints, pending: tuple[int, Step] = (0, SILENCE)
    ) -> Floats:
        """The profile as steps x segments, counting in a `pending` step that was not yet added."""
        speeds = pending[1].at(segments)
        extra = np.stack([np.nan_to_num(speeds), ~np.isnan(speeds)])

        def tally(row: int) -> Floats:
            counted = gather(self.rows[row], segments)
            return counted + extra if row in self._rows_of(pending[0]) else counted

        total, count = tally(0)
        typical = self._network_mean or (pending[1].speeds.mean() if len(pending[1]) else 0.0)
        mean = np.where(count > 0, total / np.maximum(count, 1), typical)
        usual = np.empty((len(steps), len(segments)), np.float32)
        for i, t in enumerate(steps):
            _, day, week = self._rows_of(t)
            usual[i] = _shrunk(tally(week), _shrunk(tally(day), mean))
        return usual

    @cached_property
    def _network_mean(self) -> float:
        """What stands in for a segment that has no readings left."""
        total, count = self.rows[0].sum(axis=1)
        return float(total / count) if count else 0.0

    def _rows_of(self, step: int) -> tuple[int, int, int]:
        hour = step // self.steps_per_hour
        return 0, 1 + hour % 24, 25 + hour % 168


def _shrunk(tally: Floats, prior: Floats) -> Floats:
    shrunk: Floats = (tally[0] + _PSEUDO_READINGS * prior) / (tally[1] + _PSEUDO_READINGS)
    return shrunk
