"""Samples to step means, such that neither order nor repetition of batches matters.

Speeds are held as whole hundredths. Sums are then exact, and a reading takes two bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Floats, Ints
from notmf.readings import Step

Hundredths = NDArray[np.uint16]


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


@dataclass(frozen=True, eq=False)
class Means(_EqualByValue):
    """One speed for each segment seen in a step, sorted by segment.

    When all came from the one `moment`, they are their own samples and none need be kept.
    """

    segments: Ints
    hundredths: Hundredths
    moment: int | None = None

    def as_step(self) -> Step:
        return Step(self.segments, self.hundredths / np.float32(100))


NO_MEANS = Means(np.empty(0, np.int32), np.empty(0, np.uint16))


def by_step(
    steps: Ints, segments: Ints, moments: Ints, speeds: Floats
) -> Iterator[tuple[int, Samples]]:
    """Group rows by step, keeping their order within each."""
    hundredths = np.rint(speeds * 100).astype(np.uint16)
    order = np.argsort(steps, kind="stable")
    for rows in np.split(order, _run_starts(steps[order]))[1:]:
        samples = Samples(segments[rows], moments[rows].astype(np.int32), hundredths[rows])
        yield int(steps[rows[0]]), samples


def merge(means: Means, kept: Samples | None, new: Samples) -> tuple[Means, Samples | None]:
    """A step's means with `new` taken in, and the samples to keep for the next batch.

    A segment whose samples are no longer kept has its mean replaced.
    """
    if means.moment is not None:
        moments = np.full(len(means.segments), means.moment, np.int32)
        kept = Samples(means.segments, moments, means.hundredths)
    samples = _latest([kept, new] if kept else [new])

    starts = _run_starts(samples.segments)
    totals = np.add.reduceat(samples.hundredths, starts, dtype=np.int64)
    counts = np.diff(starts, append=len(samples.segments))
    segments, hundredths = samples.segments[starts], np.rint(totals / counts).astype(np.uint16)

    unsampled = ~np.isin(means.segments, segments)
    if unsampled.any():
        segments = np.append(segments, means.segments[unsampled])
        order = np.argsort(segments, kind="stable")
        return Means(
            segments[order], np.append(hundredths, means.hundredths[unsampled])[order]
        ), samples
    if samples.moments.min() == samples.moments.max():
        return Means(segments, hundredths, int(samples.moments[0])), None
    return Means(segments, hundredths), samples


def _latest(batches: list[Samples]) -> Samples:
    """The last sample given for each segment and moment, sorted by both."""
    segments = np.concatenate([batch.segments for batch in batches])
    moments = np.concatenate([batch.moments for batch in batches])
    hundredths = np.concatenate([batch.hundredths for batch in batches])
    keys = (segments.astype(np.int64) << 32) + moments
    order = np.argsort(keys, kind="stable")
    last = order[np.append(_run_starts(keys[order])[1:], len(keys)) - 1]
    return Samples(segments[last], moments[last], hundredths[last])


def _run_starts(ordered: Ints) -> Ints:
    return np.flatnonzero(np.diff(ordered, prepend=ordered[:1] - 1))
