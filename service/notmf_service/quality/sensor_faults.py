"""Stuck and erratic sensors, found in one step of each hour against each sensor's own past.

Speeds are whole hundredths, so that equal readings are equal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from notmf.backend import Bools, Floats, Ints, Picker, Step

SEGMENT, FIRST, STOP, KIND, LEVEL = range(5)
STUCK, ERRATIC = range(2)
ONGOING = 2**62

_KNOWN_AFTER = 24  # pairs of readings that show what is normal for a sensor
_STUCK_READINGS, _STUCK_CHANCE = 12, 1e-7
_PLATEAU, _STUCK_ON_A_PLATEAU = 4, 96
_JUMP_CHANGES, _JUMP_SHARE = 4, 0.25  # a jump exceeds this many usual changes, and share of speed
_ERRATIC_JUMPS = 8  # more jumps than calm readings, counted from the first jump
_SUSPECT_STEPS = 12


@dataclass(frozen=True)
class SensorFaults:
    """A row for each: segment, first step, the step after the last, kind, and level.

    The level is the speed at which it is stuck, or the change that counts as a jump.
    """

    table: Ints = field(default_factory=lambda: np.empty((0, 5), np.int64))

    @property
    def ongoing(self) -> Ints:
        rows: Ints = self.table[self.table[:, STOP] == ONGOING]
        return rows

    def overlapping(self, first: int, stop: int) -> Bools:
        return (self.table[:, FIRST] < stop) & (self.table[:, STOP] > first)

    def where(self, keep: Bools) -> "SensorFaults":
        return self if keep.all() else SensorFaults(self.table[keep])

    def renumbered(self, numbers: Ints) -> "SensorFaults":
        table = self.table.copy()
        table[:, SEGMENT] = numbers[table[:, SEGMENT]]
        return SensorFaults(table[table[:, SEGMENT] >= 0])

    def reviewed(self, steps: Sequence[int], segments: Ints, speeds: Floats) -> "SensorFaults":
        """With what these segments' speeds, as steps x segments, show from the first step on."""
        is_open = np.isin(self.table[:, SEGMENT], segments) & (self.table[:, STOP] > steps[0])
        known = self.table[is_open]
        known[:, SEGMENT] = segments.searchsorted(known[:, SEGMENT])
        found = _scan(steps, np.rint(100 * speeds), known)
        found[:, SEGMENT] = segments[found[:, SEGMENT]]
        table = np.unique(np.vstack([self.table[~is_open], found]), axis=0)
        return self if np.array_equal(table, self.table) else SensorFaults(table)


def suspects(steps: Sequence[Step], segments: int) -> Bools:
    """Those whose readings hardly move, or leap, in some run of a few steps: a cheap first look."""
    everyone, found = Picker(np.arange(segments)), np.zeros(segments, np.bool_)
    for first in range(0, len(steps), _SUSPECT_STEPS):
        last = np.full(segments, np.nan, np.float32)
        pairs, change, total, nothing = np.zeros((4, segments), np.float32)
        for step in steps[first : first + _SUSPECT_STEPS]:
            speeds = step.at(everyone)
            is_pair = ~np.isnan(moved := np.abs(speeds - last))
            pairs += is_pair
            change += np.fmax(moved, nothing)
            total += np.fmax(speeds, nothing) * is_pair
            np.fmax(speeds, last * np.isnan(speeds), out=last)  # No speed is below 0.
        found |= (pairs >= 2) & (change == 0) | (pairs >= 4) & (change > _JUMP_SHARE * total)
    return found


def _scan(steps: Sequence[int], speeds: Floats, known: Ints) -> Ints:
    """The faults of some columns. `known` ones are taken up where they began, and checked anew."""
    changes = np.abs(speeds - _previous(speeds))
    detectors: dict[int, _Stuck | _Erratic] = {ERRATIC: _Erratic(speeds.shape[1])}
    if STUCK in known[:, KIND] or (changes == 0).sum(axis=0).max() >= _STUCK_READINGS - 1:
        detectors[STUCK] = _Stuck(speeds.shape[1])
    begins = np.searchsorted(steps, known[:, FIRST])
    resuming = set(begins.tolist())
    for row, t in enumerate(steps):
        for kind, detector in detectors.items():
            if row in resuming:
                detector.resume(known[(begins == row) & (known[:, KIND] == kind)])
            detector.observe(t, speeds[row], changes[row])
    return np.vstack([detector.faults(kind) for kind, detector in detectors.items()])


def _previous(speeds: Floats) -> Floats:
    """For each step, each column's latest reading before it."""
    previous = np.full_like(speeds, np.nan)
    for row, now in enumerate(speeds[:-1]):
        previous[row + 1] = np.where(np.isnan(now), previous[row], now)
    return previous


class _Detector:
    def __init__(self, columns: int) -> None:
        self.is_faulty = np.zeros(columns, np.bool_)
        self.first = np.zeros(columns, np.int64)
        self.level = np.full(columns, np.nan)
        self._ended: list[tuple[Ints, Ints, Ints, Floats]] = []

    def resume(self, known: Ints) -> None:
        columns = known[:, SEGMENT]
        self.is_faulty[columns] = True
        self.first[columns], self.level[columns] = known[:, FIRST], known[:, LEVEL]

    def end(self, which: Bools, stop: Ints) -> None:
        columns = np.flatnonzero(which & self.is_faulty)
        self._ended.append((columns, self.first[columns], stop[columns], self.level[columns]))
        self.is_faulty[columns] = False

    def faults(self, kind: int) -> Ints:
        self.end(self.is_faulty, np.full(len(self.first), ONGOING))
        columns, first, stop, level = map(np.concatenate, zip(*self._ended, strict=True))
        rows = np.column_stack([columns, first, stop, 0 * stop + kind, level.astype(np.int64)])
        return rows[first < stop]


class _Stuck(_Detector):
    """One speed for longer than chance allows, given how often the sensor has repeated itself."""

    def __init__(self, columns: int) -> None:
        super().__init__(columns)
        self._run, self._pairs, self._repeats = np.zeros((3, columns))
        self._plateau = np.full(columns, np.nan)  # where it last stayed a while, and then moved on

    def observe(self, t: int, speeds: Floats, _: Floats) -> None:
        has_changed = ~np.isnan(speeds) & (speeds != self.level)
        was_sound = has_changed & ~self.is_faulty
        self._pairs += was_sound * self._run
        self._repeats += was_sound * (self._run - 1).clip(0)
        self._plateau = np.where(was_sound & (self._run >= _PLATEAU), self.level, self._plateau)
        self.end(has_changed, np.full(len(speeds), t))
        self.first[has_changed], self.level[has_changed] = t, speeds[has_changed]
        self._run = np.where(has_changed, 0, self._run) + ~np.isnan(speeds)
        chance = ((self._repeats + 1) / (self._pairs + 2)) ** (self._run - 1)
        # A feed that is capped at the speed limit stays there for a whole weekend.
        least = np.where(self.level == self._plateau, _STUCK_ON_A_PLATEAU, _STUCK_READINGS)
        is_long = (self._run >= least) & (self._pairs >= _KNOWN_AFTER)
        self.is_faulty |= is_long & (chance < _STUCK_CHANCE)


class _Erratic(_Detector):
    """A CUSUM of jumps. A rush hour or a jam makes a few, between many calm readings."""

    def __init__(self, columns: int) -> None:
        super().__init__(columns)
        self._score, self._pairs, self._change, self._speed = np.zeros((4, columns))
        self._stop = np.zeros(columns, np.int64)

    def resume(self, known: Ints) -> None:
        super().resume(known)
        self._score[known[:, SEGMENT]] = _ERRATIC_JUMPS
        self._stop[known[:, SEGMENT]] = known[:, FIRST]

    def observe(self, t: int, speeds: Floats, change: Floats) -> None:
        is_pair, is_calm = ~np.isnan(change), self._score == 0
        usual = np.maximum(_JUMP_CHANGES * self._change, _JUMP_SHARE * self._speed)
        is_known = is_calm & (self._pairs >= _KNOWN_AFTER)
        self.level[is_known] = usual[is_known] / self._pairs[is_known]
        is_jump = change > self.level
        self.first[is_jump & is_calm], self._stop[is_jump] = t, t + 1
        self._score = (self._score + 2 * is_jump - is_pair).clip(0, _ERRATIC_JUMPS)
        self.is_faulty |= self._score == _ERRATIC_JUMPS
        self.end(self._score == 0, self._stop)
        learns = is_pair & ~self.is_faulty
        self._pairs += learns
        self._change += np.where(learns, change, 0)
        self._speed += np.where(learns, speeds, 0)
