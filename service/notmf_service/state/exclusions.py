"""The readings that are set aside: they stay stored, but do not reach the model."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from notmf.backend import Bools, Ints, Step
from notmf_service.quality.sensor_faults import (
    DECLARED,
    FIRST,
    KIND,
    LEVEL,
    SEGMENT,
    SET_ASIDE,
    STOP,
    STUCK,
    SensorFaults,
)
from notmf_service.schemas import Closure
from notmf_service.steps.grid import Grid

_INSTANT = timedelta(microseconds=1)

_Spans = tuple[tuple[int, int], ...]


def declared(spans: Iterable[Closure], numbers: Mapping[str, int], grid: Grid) -> Ints:
    """Closures or overrides as rows of `SensorFaults`, over all steps that they touch."""
    tables = [SensorFaults().table]
    for each in spans:
        # A range that ends in autumn's repeated hour can end in an earlier step.
        first, last = sorted(map(grid.step_of, (each.start, each.end - _INSTANT)))
        listed = [number for number in map(numbers.get, each.segments) if number is not None]
        tables.append(np.tile([0, first, last + 1, DECLARED, 0, SET_ASIDE], (len(listed), 1)))
        tables[-1][:, SEGMENT] = listed
    return np.vstack(tables)


def cut_out(spells: Ints, spans: Ints) -> Ints:
    """The parts of the spells that lie outside their segments' `spans`."""
    for segment, first, stop, *_ in spans[np.isin(spans[:, SEGMENT], spells[:, SEGMENT])].tolist():
        is_own = spells[:, SEGMENT] == segment
        before, after = spells[is_own], spells[is_own]
        before[:, STOP], after[:, FIRST] = (
            before[:, STOP].clip(max=first),
            after[:, FIRST].clip(stop),
        )
        spells = np.vstack([spells[~is_own], before, after])
        spells = spells[spells[:, FIRST] < spells[:, STOP]]
    return spells


@dataclass(frozen=True)
class Exclusions:
    """Spans of steps to set aside, one segment to a row, in the columns of `SensorFaults`.

    A stuck sensor's row sets aside only the speed at which it is stuck. Any other row sets aside
    every reading in its span.
    """

    table: Ints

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
        for segment, first, stop, kind, level, _ in self.table.tolist():
            spans[segment, kind, level] += ((first, stop),)
        return spans
