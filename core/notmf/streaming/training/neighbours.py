"""Each segment's neighbours, learned from how residuals move together. No road map is needed.

All pairs are compared within groups of a bounded size, so time and memory are linear in segments.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Floats, Ints
from notmf.executor import Executor

LEADING, SIMILAR = 4, 2
MISSING = -128

_GROUP = 512


def find_neighbours(
    residuals: NDArray[np.int8], lead: int, embeddings: Sequence[Floats], executor: Executor
) -> tuple[Ints, Floats]:
    """The neighbours of each segment and their strengths, as (neighbours, segments).

    First come those whose residual best predicts the segment's `lead` steps later, beyond what its
    own does; a strength is that partial correlation. Then come those that it correlates with most.
    Where there are too few, the segment itself fills the place, with a strength of 0.

    `residuals` are segments x steps. Each embedding has a row for each segment, and those that lie
    close in any one are compared.
    """
    count = len(residuals)
    members = np.repeat(np.arange(count, dtype=np.int32)[:, None], LEADING + SIMILAR, axis=1)
    strengths = np.zeros(members.shape, np.float32)
    for space in embeddings if count > _GROUP else embeddings[:1]:
        groups = list(close_groups(np.arange(count), space, _GROUP))
        tables = (map(table.__getitem__, groups) for table in (residuals, members, strengths))
        better = executor.map(partial(_improved, lead), groups, *tables)
        for group, found in zip(groups, better, strict=True):
            members[group], strengths[group] = found
    return members.T.copy(), strengths.T.copy()


def _improved(
    lead: int, group: Ints, residuals: NDArray[np.int8], members: Ints, strengths: Floats
) -> tuple[Ints, Floats]:
    """A group's neighbours so far, with any better ones from within the group."""
    leading, similar = _correlations(residuals, lead)
    for kind, scores in (slice(LEADING), leading), (slice(LEADING, None), similar):
        # Rule out the segment itself, and the neighbours that it has already.
        places = group.searchsorted(members).clip(max=len(group) - 1)
        rows, columns = np.nonzero(group[places] == members)
        scores[rows, places[rows, columns]] = -1
        np.fill_diagonal(scores, -1)
        wanted = members[:, kind].shape[1]
        best = np.argpartition(scores, -min(wanted, len(group)))[:, -wanted:]
        candidates = np.hstack([members[:, kind], group[best]])
        scores = np.hstack([strengths[:, kind], np.take_along_axis(scores, best, 1)])
        best = np.argsort(-scores, kind="stable")[:, :wanted]
        members[:, kind] = np.take_along_axis(candidates, best, 1)
        strengths[:, kind] = np.take_along_axis(scores, best, 1)
    return members, strengths


def close_groups(segments: Ints, embedding: Floats, size: int) -> Iterator[Ints]:
    """Split the segments into sorted groups that lie close together: the leaves of a k-d tree."""
    if len(segments) <= size:
        yield np.sort(segments)
        return
    points = embedding[segments]
    order = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
    for half in np.array_split(segments[order], 2):
        yield from close_groups(half, embedding, size)


def _correlations(residuals: NDArray[np.int8], lead: int) -> tuple[Floats, Floats]:
    """Partial correlations `lead` steps ahead, and plain ones, each as segments x candidates."""
    seen = (residuals != MISSING).astype(np.float32)
    values = seen * residuals
    total, weight = (a[:, 2:] + 0.5 * a[:, 1:-1] + 0.25 * a[:, :-2] for a in (values, seen))
    now = (total / (weight + 0.2))[:, :-lead]
    later, seen = values[:, 2 + lead :], seen[:, 2 + lead :]
    persistence = np.vecdot(now, later) / (np.vecdot(now * seen, now) + 1)
    unexplained = later - persistence[:, None] * now * seen

    gram = now @ now.T
    size = np.sqrt(gram.diagonal() + 1)
    plain = gram / size / size[:, None]
    novelty = size * np.sqrt(1.02 - plain * plain)  # what it adds to the segment's own past
    left = np.sqrt(np.vecdot(unexplained, unexplained) + 1)
    return unexplained @ now.T / novelty / left[:, None], plain
