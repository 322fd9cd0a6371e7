"""Stuck and erratic sensors, found by comparing each with its own past week and its neighbours.

The checks read one step of each hour, and call its readings a row. They run after every third hour
of the clock, and look back a fixed number of rows. So a verdict follows from the stored readings,
whatever batches those came in. Speeds are whole hundredths, so that equal readings compare equal.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from notmf.backend import Bools, Floats, Ints

SEGMENT, FIRST, STOP, KIND, LEVEL, VERDICT = range(6)
STUCK, ERRATIC, DECLARED = range(3)  # A user declares the last kind, as for a closure.
SET_ASIDE, DOUBTFUL, REAL = range(3)
ONGOING = 2**62
CHECK_HOURS = 3

_RECENT = 12  # the rows in which a sensor must look suspect at a check
_PAST = 168  # the rows before a fault that show what is normal for the sensor
_TO_CONFIRM = 96  # the rows that a fault may take to show itself
_PAIRED = 24  # Two readings in a row are compared if they are no more rows apart than this.
_REACH = _TO_CONFIRM + _PAST + _PAIRED
_FEWEST_PAIRS = 24  # A sensor with fewer in its past is not judged.
_STUCK_READINGS, _STUCK_CHANCE, _READINGS_AT_A_CAP = 12, 1e-7, 3
_JUMP_CHANGES, _JUMP_SHARE = 4, 0.25  # A jump exceeds this many usual changes, and share of speed.
_ERRATIC_JUMPS = 8  # An erratic sensor has this many more jumps than calm readings.
# These are shares of a segment's mean speed in its past week, or of its top speed.
_STANDSTILL, _SLOW, _NEIGHBOUR_SLOW, _IMPOSSIBLE = 0.15, 0.85, 0.8, 1.15
_OFTEN = 0.1  # the share of a spell's readings that counts as more than chance
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Hours:
    """The rows that have been checked, oldest first."""

    steps: Ints
    steps_per_hour: int
    speeds: Callable[[int, Ints], Floats]  # of some segments at one step, with NaN for missing
    neighbours: Callable[[Ints], Ints]  # some for each segment, as neighbours x segments

    @property
    def is_check(self) -> Bools:
        """Which rows a check follows."""
        periods = self.steps // (CHECK_HOURS * self.steps_per_hour)
        return np.diff(periods, append=ONGOING) > 0

    def rows(self, some: slice, segments: Ints) -> Iterable[Floats]:
        return (np.rint(100 * self.speeds(t, segments)) for t in self.steps[some].tolist())


@dataclass(frozen=True)
class SensorFaults:
    """A row for each spell of odd readings, in the columns that are named above.

    `STOP` is the step after its last. `LEVEL` is the speed at which the sensor is stuck, or the
    change that counts as a jump. `VERDICT` says whether the spell is a fault or real traffic.
    """

    table: Ints = field(default_factory=lambda: np.empty((0, 6), np.int64))

    @staticmethod
    def stored(table: Ints) -> "SensorFaults":
        """Format 2 has no verdicts, and set every spell aside."""
        return SensorFaults(np.pad(table, ((0, 0), (0, 1))) if table.shape[1] == VERDICT else table)

    def since(self, step: int, *, still_wanted: Bools) -> "SensorFaults":
        keep = (self.table[:, STOP] > step) | still_wanted
        return self if keep.all() else SensorFaults(self.table[keep])

    def renumbered(self, numbers: Ints) -> "SensorFaults":
        table = self.table.copy()
        table[:, SEGMENT] = numbers[table[:, SEGMENT]]
        return SensorFaults(table[table[:, SEGMENT] >= 0])

    def reviewed(self, hours: Hours, changed: Ints, segments: Ints) -> "SensorFaults":
        """The faults now that the sorted `segments` have other readings in the `changed` steps."""
        if not len(hours.steps):
            return SensorFaults()
        first, last = hours.steps.searchsorted([changed.min(), changed.max()]).tolist()
        loaded = slice(max(first - _REACH, 0), None)
        # A fault that began before this step was confirmed by readings that have not changed.
        settled = hours.steps[max(first - _TO_CONFIRM, 0)]
        is_open = (self.table[:, STOP] > settled) & np.isin(self.table[:, SEGMENT], segments)
        screened = slice(max(first - CHECK_HOURS - _RECENT, 0), last + _REACH)
        suspects = segments[_ever_suspect(hours, screened, first - CHECK_HOURS, segments)]
        suspects = np.union1d(suspects, self.table[is_open, SEGMENT])

        tables, standing = [self.table[~is_open]], self.table[is_open]
        standing = standing[standing[:, FIRST] < settled]
        steps, is_check = hours.steps[loaded], hours.is_check[loaded]
        width = max(_CELLS_AT_ONCE // len(steps), 1)
        for start in range(0, len(suspects), width):
            some = suspects[start : start + width]
            known = standing[np.isin(standing[:, SEGMENT], some)]
            known[:, SEGMENT] = some.searchsorted(known[:, SEGMENT])
            panel = _Readings(steps, np.array([*hours.rows(loaded, some)]), is_check, settled)
            for kind, find in (STUCK, _stuck), (ERRATIC, _erratic):
                found = find(panel, (own := known[known[:, KIND] == kind]))
                found = found[found[:, FIRST] < found[:, STOP]]
                verdicts = {(row[SEGMENT], row[FIRST]): row[VERDICT] for row in own.tolist()}
                found[:, VERDICT] = [verdicts.get((n, t), SET_ASIDE) for n, t, *_ in found.tolist()]
                found[:, SEGMENT] = some[found[:, SEGMENT]]
                if (is_young := found[:, FIRST] >= settled).any():
                    found[is_young, VERDICT] = _verdicts(found[is_young], hours, loaded)
                tables.append(found)
        table = np.unique(np.vstack(tables), axis=0)
        return self if np.array_equal(table, self.table) else SensorFaults(table)


def _verdicts(spells: Ints, hours: Hours, loaded: slice) -> Ints:
    """Hiding a real jam costs far more than showing a false one, so a slow spell needs proof.

    It is set aside if it has speeds that the road cannot have, or if its neighbours flow and it
    does not look like a standstill or like stop-and-go. If they are slow too, it is real.
    """
    steps = hours.steps[loaded][:, None]
    rows, first = np.arange(len(steps))[:, None], steps[:, 0].searchsorted(spells[:, FIRST])
    in_past = (first - _PAST <= rows) & (rows < first)
    in_spell = (first <= rows) & (rows < first + _TO_CONFIRM) & (steps < spells[:, STOP])

    def speeds_of(segments: Ints) -> Floats:
        distinct, columns = np.unique(segments, return_inverse=True)
        return np.array([*hours.rows(loaded, distinct)])[:, columns]

    own = speeds_of(spells[:, SEGMENT])
    usual, top = _mean(own, in_past), np.where(in_past, np.fmax(own, 0), 0).max(axis=0)
    share, is_read = _mean(own, in_spell) / usual.clip(1), in_spell & ~np.isnan(own)
    may_be_real = (share < _SLOW) & (_mean(own > _IMPOSSIBLE * top, is_read) < _OFTEN)
    if not may_be_real.any():
        return np.full(len(spells), SET_ASIDE)

    has_neighbour, is_shared = np.zeros((2, len(spells)), np.bool_)
    for neighbours in hours.neighbours(spells[:, SEGMENT]):
        theirs = speeds_of(neighbours)
        their_share = _mean(theirs, in_spell) / _mean(theirs, in_past).clip(1)
        counts = (neighbours != spells[:, SEGMENT]) & ~np.isnan(their_share)
        has_neighbour |= counts
        is_shared |= counts & (their_share < _NEIGHBOUR_SLOW)

    is_stuck = spells[:, KIND] == STUCK
    is_stop_and_go = _mean(own > _SLOW * top, is_read) < _OFTEN  # It never gets up to speed.
    is_like_traffic = np.where(is_stuck, share < _STANDSTILL, is_stop_and_go | ~has_neighbour)
    # A whole feed that freezes in the rush hour has slow neighbours too, which leaves a doubt.
    is_real = is_shared & (is_like_traffic | ~is_stuck)
    cases = [~may_be_real, is_real, is_shared | is_like_traffic]
    return np.select(cases, [SET_ASIDE, REAL, DOUBTFUL], SET_ASIDE)


def _mean(values: Floats | Bools, chosen: Bools) -> Floats:
    """The mean of each column's chosen rows, or NaN if none of them has a value."""
    chosen = chosen & ~np.isnan(values)
    counts = chosen.sum(axis=0)
    means: Floats = np.where(chosen, values, 0).sum(0, float) / np.where(counts, counts, np.nan)
    return means


def _ever_suspect(hours: Hours, rows: slice, first_check: int, segments: Ints) -> Bools:
    recent, found = deque[Floats](maxlen=_RECENT), np.zeros(len(segments), np.bool_)
    is_check = hours.is_check
    for row, speeds in enumerate(hours.rows(rows, segments), start=rows.start):
        recent.append(speeds)
        if is_check[row] and row >= first_check:
            found |= np.any(_suspects(recent), axis=0)
    return found


def _suspects(recent: Iterable[Floats]) -> tuple[Bools, Bools]:
    """Which sensors have not moved in these rows, and which have leapt about.

    This first look is cheap, and spares most sensors the reading of their whole week.
    """
    last, *later = recent
    pairs, change, total = np.zeros((3, len(last)), np.float32)
    for speeds in later:
        is_pair = ~np.isnan(moved := np.abs(speeds - last))
        pairs += is_pair
        change += np.fmax(moved, 0)
        total += np.fmax(speeds, 0) * is_pair
        last = np.fmax(speeds, last * np.isnan(speeds))  # No speed is below 0.
    return (pairs >= 2) & (change == 0), (pairs >= 4) & (change > _JUMP_SHARE * total)


class _Readings:
    """Some sensors' readings, as rows x columns, and what both checks need to know of them."""

    def __init__(self, steps: Ints, speeds: Floats, is_check: Bools, settled: int) -> None:
        self.steps, self.speeds, self.is_check = steps, speeds, is_check
        self.first_free = int(steps.searchsorted(settled))  # No new fault begins before this row.
        self.rows, self.is_read = np.arange(len(steps), dtype=np.int32)[:, None], ~np.isnan(speeds)
        self.last_read = np.maximum.accumulate(np.where(self.is_read, self.rows, -1))
        before = np.vstack([np.full_like(self.last_read[:1], -1), self.last_read[:-1]])
        self.previous = np.where(before < 0, np.nan, np.take_along_axis(speeds, before, axis=0))
        self.is_pair = self.is_read & (before >= 0) & (self.rows - before <= _PAIRED)
        self.change = np.where(self.is_pair, np.abs(speeds - self.previous), np.nan)
        self.past_pairs = _past_sum(self.is_pair)
        # A fault ends when its sensor has been silent for a week, or has no reading left.
        self.has_lapsed = (self.rows - self.last_read >= _PAST) | (self.last_read[-1] < 0)

    def suspects_at(self, row: int, columns: Ints) -> tuple[Bools, Bools]:
        return _suspects(self.speeds[max(row + 1 - _RECENT, 0) : row + 1, columns])

    def step_after_last_reading(self, rows: Ints | int, columns: Ints) -> Ints:
        last = self.last_read[rows, columns]
        return np.where(last < 0, 0, self.steps[last] + 1)


def _past_sum(values: Floats | Bools, rows: int = _PAST) -> Floats:
    """For each row, the sum over so many `rows` before it. NaN counts as 0."""
    totals = np.cumulative_sum(np.fmax(values, 0), axis=0, dtype=float, include_initial=True)[:-1]
    totals[rows:] -= totals[: max(len(totals) - rows, 0)].copy()
    return totals


def _table(kind: int, columns: Ints, first: Ints, stop: Ints, level: Floats | Ints) -> Ints:
    kinds, verdicts = np.full(len(columns), kind), np.full(len(columns), SET_ASIDE)
    return np.column_stack([columns, first, stop, kinds, level.astype(int), verdicts])


def _stuck(read: _Readings, known: Ints) -> Ints:
    """Runs of one speed that are too long for chance, given how often the sensor repeats itself."""
    run_start = np.maximum.accumulate(
        np.where(read.is_read & (read.speeds != read.previous), read.rows, 0)
    )
    readings = read.is_read.cumsum(axis=0, dtype=np.int32)
    run_length = readings + 1 - np.take_along_axis(readings, run_start, axis=0)
    is_long = (run_length >= _STUCK_READINGS) & (read.rows - run_start < _TO_CONFIRM)
    is_long &= read.is_check[:, None] & (run_start >= read.first_free)
    past_repeats = _past_sum(read.change == 0)
    runs = [known[:, [SEGMENT, FIRST, LEVEL]]]
    for row in np.flatnonzero(is_long.any(axis=1)).tolist():
        columns = np.flatnonzero(is_long[row])
        start = run_start[row, columns]
        pairs, level = read.past_pairs[start, columns], read.speeds[start, columns]
        chance = ((past_repeats[start, columns] + 1) / (pairs + 2)) ** (
            run_length[row, columns] - 1
        )
        is_stuck = (pairs >= _FEWEST_PAIRS) & (chance < _STUCK_CHANCE)
        is_stuck &= read.suspects_at(row, columns)[0] & ~_is_cap(read, start, columns)
        runs.append(np.column_stack([columns, read.steps[start], level.astype(int)])[is_stuck])

    columns, first, level = np.unique(np.vstack(runs), axis=0).T
    has_moved = read.is_read[:, columns] & (read.speeds[:, columns] != level)
    has_ended = (has_moved | read.has_lapsed[:, columns]) & (read.steps[:, None] >= first)
    end = has_ended.argmax(axis=0)
    stop = np.where(
        read.is_read[end, columns], read.steps[end], read.step_after_last_reading(end, columns)
    )
    return _table(STUCK, columns, first, np.where(has_ended.any(axis=0), stop, ONGOING), level)


def _is_cap(read: _Readings, start: Ints, columns: Ints) -> Bools:
    """Whether each run is at its sensor's top speed, which it has read several times before."""
    is_past = (read.rows < start) & (read.rows >= start - _PAST)
    past, level = np.where(is_past, read.speeds[:, columns], np.nan), read.speeds[start, columns]
    is_cap: Bools = ((past == level).sum(axis=0) >= _READINGS_AT_A_CAP) & (
        (past > level).sum(axis=0) <= _OFTEN * (past == level).sum(axis=0)
    )
    return is_cap


def _erratic(read: _Readings, known: Ints) -> Ints:
    """Spells in which jumps outnumber calm readings. A rush hour makes only a few jumps.

    Each jump adds one to a sensor's score and each calm reading takes one off. A spell lasts until
    the score is back at 0, and is a fault if the score has reached `_ERRATIC_JUMPS`.
    """

    def least_jump(skipped: int) -> Floats:
        pairs, changes, speeds = (
            _past_sum(values) - _past_sum(values, skipped)
            for values in (read.is_pair, read.change, read.speeds * read.is_pair)
        )
        usual = np.maximum(_JUMP_CHANGES * changes, _JUMP_SHARE * speeds) // pairs.clip(1)
        return np.where(pairs < _FEWEST_PAIRS, np.inf, usual)

    # The last days may be those of a fault that has yet to be confirmed.
    jumps = np.minimum(least_jump(0), least_jump(_TO_CONFIRM // 2))
    jumps[: read.first_free] = np.inf
    score, first, stop = np.zeros((3, width := read.speeds.shape[1]), np.int64)
    has_peaked, is_faulty = np.zeros((2, width), np.bool_)
    level, found, begins = np.zeros(width), [], read.steps.searchsorted(known[:, FIRST])
    resumed = set(begins.tolist())
    for row, t in enumerate(read.steps.tolist()):
        if row < read.first_free and row not in resumed and not score.any():
            continue
        is_calm = score == 0
        level[is_calm], first[is_calm] = jumps[row, is_calm], t
        if row in resumed:
            columns, began, _, _, levels, _ = known[begins == row].T
            first[columns], stop[columns], level[columns] = began, began + 1, levels
            score[columns], is_faulty[columns] = np.where(began < t, _ERRATIC_JUMPS, 0), True
        is_jump = read.change[row] > level
        stop[is_jump] = t + 1
        score = (score + 2 * is_jump - read.is_pair[row]).clip(0, _ERRATIC_JUMPS)
        score[read.has_lapsed[row]] = 0
        has_peaked = (has_peaked | (score == _ERRATIC_JUMPS)) & (score > 0)
        if read.is_check[row] and len(peaked := np.flatnonzero(has_peaked & ~is_faulty)):
            is_faulty[peaked] = read.suspects_at(row, peaked)[1]
        if len(ended := np.flatnonzero(is_faulty & (score == 0))):
            found.append(_table(ERRATIC, ended, first[ended], stop[ended], level[ended]))
            is_faulty[ended] = False
    left = np.flatnonzero(is_faulty)
    ongoing = _table(ERRATIC, left, first[left], np.full(len(left), ONGOING), level[left])
    return np.vstack([*found, ongoing])
