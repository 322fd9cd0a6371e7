"""Samples to step means, such that neither order nor repetition of batches matters.

Speeds are held as whole hundredths. Sums are then exact, and a reading takes two bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.backend import Floats, Ints, Step
from notmf_service.settings import Averaging
from notmf_service.steps.grid import Grid, run_starts

_LEAST_COUNT = 1e-6
_END_HALF_LIFE_MS = 300_000

Hundredths = NDArray[np.uint16]
_Columns = tuple[NDArray[Any], ...]


class _EqualByValue:
    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and all(
            np.array_equal(value, getattr(other, name)) for name, value in vars(self).items()
        )


@dataclass(frozen=True, eq=False)
class Samples(_EqualByValue):
    """Readings within one step. `moments` tell a segment's timestamps apart, in milliseconds."""

    segments: Ints
    moments: Ints
    hundredths: Hundredths
    counts: Floats | None = None  # of vehicles; None if each reading counts as one

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.segments), np.float32) if self.counts is None else self.counts

    @property
    def columns(self) -> _Columns:
        return self.segments, self.moments, self.hundredths, self.weights

    @staticmethod
    def of(segments: Ints, moments: Ints, hundredths: Hundredths, weights: Floats) -> "Samples":
        return Samples(segments, moments, hundredths, weights if (weights != 1).any() else None)

    @property
    def keys(self) -> Ints:
        """Numbers from 0 up that sort by segment, and then by moment."""
        return (self.segments.astype(np.int64) << 32) + self.moments + 2**31

    def at(self, rows: Ints) -> "Samples":
        if self.counts is None:
            return Samples(self.segments[rows], self.moments[rows], self.hundredths[rows])
        return Samples.of(*(column[rows] for column in self.columns))

    def renumbered(self, numbers: Ints) -> "Samples | None":
        """`numbers` has each segment's new number, or -1 to leave it out."""
        kept = self.at(_in_new_order(numbers[self.segments]))
        return replace(kept, segments=numbers[kept.segments]) if len(kept.segments) else None


@dataclass(frozen=True, eq=False)
class Means(_EqualByValue):
    """One speed for each segment seen in a step, sorted by segment.

    When all came from the one `moment`, they are their own samples and none need be kept,
    unless those have counts.
    """

    segments: Ints
    hundredths: Hundredths
    moment: int | None = None
    ends: Hundredths | None = None  # the latest speeds, if any segment has several samples
    samples: int = 0  # how many there were in all, in that case

    def renumbered(self, numbers: Ints) -> "Means | None":
        """`numbers` has each segment's new number, or -1 to leave it out."""
        if not len(kept := _in_new_order(numbers[self.segments])):
            return None
        return Means(
            numbers[self.segments[kept]],
            self.hundredths[kept],
            self.moment,
            None if self.ends is None else self.ends[kept],
            round(self.samples * len(kept) / len(self.segments)),
        )

    def as_step(self) -> Step:
        speeds = self.hundredths / np.float32(100)
        if self.ends is None:
            return Step(self.segments, speeds)
        return Step(self.segments, speeds, self.ends / np.float32(100), self.samples / len(speeds))


NO_MEANS = Means(np.empty(0, np.int32), np.empty(0, np.uint16))


def by_step(
    steps: Ints, segments: Ints, moments: Ints, speeds: Floats, counts: Floats | None = None
) -> Iterator[tuple[int, Samples]]:
    """Group rows by step, keeping their order within each."""
    samples = Samples(segments, moments.astype(np.int32), np.rint(speeds * 100).astype(np.uint16))
    if counts is not None:
        weights = np.nan_to_num(counts, nan=1).clip(_LEAST_COUNT).astype(np.float32)
        samples = replace(samples, counts=weights)
    order = np.argsort(steps, kind="stable")
    for rows in np.split(order, run_starts(steps[order]))[1:]:
        yield int(steps[rows[0]]), samples.at(rows)


def step_means(
    grid: Grid,
    instants: Ints,
    segments: Ints,
    speeds: Floats,
    counts: Floats | None = None,
    *,
    averaging: Averaging = "arithmetic",
) -> dict[int, Step]:
    """What a network would hold of these rows alone. Instants are in epoch milliseconds."""
    steps = grid.steps_of(instants)
    samples = by_step(steps, segments, instants - steps * grid.length_ms, speeds, counts)
    return {t: merge(NO_MEANS, None, each, averaging=averaging)[0].as_step() for t, each in samples}


def merge(
    means: Means, kept: Samples | None, new: Samples, *, averaging: Averaging = "arithmetic"
) -> tuple[Means, Samples | None]:
    """A step's means with `new` taken in, and the samples to keep for the next batch.

    A segment whose samples are no longer kept has its mean replaced. Only the segments in `new`
    are averaged again, so the others keep their means even if `averaging` has changed.
    """
    if means.moment is not None:
        moments = np.full(len(means.segments), means.moment, np.int32)
        kept = Samples(means.segments, moments, means.hundredths)
    samples = new = _latest(new)
    if kept:
        samples = Samples.of(*_overlaid(kept.keys, kept.columns, new.keys, new.columns))

    is_one_moment = samples.moments.min() == samples.moments.max()
    changed = (new.segments, new.hundredths, new.hundredths)
    if not is_one_moment:
        changed = _averaged(samples, new.segments, averaging)
    old = means.segments, means.hundredths, means.hundredths if means.ends is None else means.ends
    segments, hundredths, ends = _overlaid(means.segments, old, changed[0], changed)
    if is_one_moment and samples.counts is None and len(segments) == len(samples.segments):
        return Means(segments, hundredths, int(samples.moments[0])), None
    repeats = int((samples.segments[1:] == samples.segments[:-1]).sum())
    if not repeats and means.ends is None:
        return Means(segments, hundredths), samples
    return Means(segments, hundredths, None, ends, len(segments) + repeats), samples


def _latest(samples: Samples) -> Samples:
    """The last sample given for each segment and moment, sorted by both."""
    keys = samples.keys
    # NumPy sorts 16-bit integers in linear time, so the keys go as four such digits.
    newest_first = np.lexsort(keys.astype("<i8").view("<u2").reshape(-1, 4).T)[::-1]
    return samples.at(newest_first[run_starts(keys[newest_first])[::-1]])


def _averaged(
    samples: Samples, wanted: Ints, averaging: Averaging
) -> tuple[Ints, Hundredths, Hundredths]:
    """Each of the sorted `wanted` once, the mean of its samples, and one that favours the last."""
    segments = wanted[run_starts(wanted)]
    first, stop = (samples.segments.searchsorted(edge) for edge in (segments, segments + 1))
    counts = stop - first
    starts = counts.cumsum() - counts
    own = samples.at(np.arange(counts.sum()) + (first - starts).repeat(counts))
    vehicles = own.weights.astype(float)
    weights = vehicles * np.exp2(
        (own.moments - samples.moments[stop - 1].repeat(counts)) / _END_HALF_LIFE_MS
    )
    means = _weighted_means(own.hundredths, vehicles, starts, averaging)
    return segments, means, _weighted_means(own.hundredths, weights, starts, averaging)


def _weighted_means(
    speeds: Hundredths, weights: Floats, starts: Ints, averaging: Averaging
) -> Hundredths:
    """The mean of each run of speeds, where the runs begin at `starts`."""
    totals = np.add.reduceat(weights, starts)
    if averaging == "harmonic":
        means = totals / np.add.reduceat(weights / np.maximum(speeds, 1), starts)
        # A standstill has an endless travel time, so it makes the whole mean 0.
        means[np.minimum.reduceat(speeds, starts) == 0] = 0
    else:
        means = np.add.reduceat(weights * speeds, starts) / totals
    hundredths: Hundredths = np.rint(means).astype(np.uint16)
    return hundredths


def _overlaid(old_keys: Ints, old: _Columns, new_keys: Ints, new: _Columns) -> _Columns:
    """Two tables that are sorted by key as one. A new row replaces an old one of its key."""
    if not len(old_keys):
        return new
    places = old_keys.searchsorted(new_keys)
    is_added = old_keys.take(places, mode="clip") != new_keys
    places += is_added.cumsum() - is_added
    is_old = np.ones(len(old_keys) + is_added.sum(), np.bool_)
    is_old[places[is_added]] = False
    merged = tuple(np.empty(len(is_old), column.dtype) for column in old)
    for column, old_cells, new_cells in zip(merged, old, new, strict=True):
        column[is_old] = old_cells
        column[places] = new_cells
    return merged


def _in_new_order(numbers: Ints) -> Ints:
    return np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
