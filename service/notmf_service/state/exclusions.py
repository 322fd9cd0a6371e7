"""The readings that are set aside: they stay stored, but do not reach the model."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from notmf.backend import Bools, Ints, Step
from notmf_service.quality.sensor_faults import (
    ERRATIC,
    FIRST,
    KIND,
    LEVEL,
    SEGMENT,
    STOP,
    STUCK,
)
from notmf_service.state.named_lists import Closures
from notmf_service.steps.grid import Grid

_INSTANT = timedelta(microseconds=1)

_Spans = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Exclusions:
    """Spans of steps to set aside, one segment to a row, in the columns of `SensorFaults`.

    A stuck sensor's row sets aside only the speed at which it is stuck. Any other row sets aside
    every reading in its span.
    """

    table: Ints

    @staticmethod
    def of_closures(closures: Closures, numbers: Mapping[str, int], grid: Grid) -> "Exclusions":
        tables = [np.empty((0, 5), np.int64)]
        for each in closures.by_name.values():
            # A range that ends in autumn's repeated hour can end in an earlier step.
            first, last = sorted(map(grid.step_of, (each.start, each.end - _INSTANT)))
            closed = [number for number in map(numbers.get, each.segments) if number is not None]
            tables.append(np.tile([0, first, last + 1, ERRATIC, 0], (len(closed), 1)))
            tables[-1][:, SEGMENT] = closed
        return Exclusions(np.vstack(tables))

    def applied_to(self, t: int, step: Step) -> Step:
        rows = self.table[(self.table[:, FIRST] <= t) & (t < self.table[:, STOP])]
        if not (len(rows) and step):
            return step
        is_at_level = np.rint(100 * step.at(rows[:, SEGMENT])) == rows[:, LEVEL]
        excluded = rows[is_at_level | (rows[:, KIND] != STUCK), SEGMENT]
        return step.where(~np.isin(step.segments, excluded))

    def differences(self, other: "Exclusions", steps: Ints) -> list[int]:
        """Which of the sorted `steps` the two may treat differently."""
        if np.array_equal(self.table, other.table):
            return []

        def covered(spans: _Spans) -> Bools:
            inside = np.zeros(len(steps), np.bool_)
            for span in spans:
                inside[slice(*steps.searchsorted(span))] = True
            return inside

        ours, theirs = self._spans(), other._spans()
        differs = np.zeros(len(steps), np.bool_)
        for one, another in {(ours.get(key, ()), theirs.get(key, ())) for key in ours | theirs}:
            if one != another:
                differs |= covered(one) ^ covered(another)
        return [int(t) for t in steps[differs]]

    def _spans(self) -> dict[tuple[int, ...], _Spans]:
        """The rows' spans of steps, by segment, kind and level."""
        spans: dict[tuple[int, ...], _Spans] = defaultdict(tuple)
        for segment, first, stop, kind, level in self.table.tolist():
            spans[segment, kind, level] += ((first, stop),)
        return spans
