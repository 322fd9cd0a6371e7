"""Finding the queues in a table of speeds, and following each from one step to the next.

Queues are held as a frame with a row for each of their segments. `place` counts steps, `queue`
is one queue in one step, and `next` is the segment downstream, or -1 at the `head`.
"""

import numpy as np
import polars as pl
from scipy.sparse import csgraph, csr_array

from notmf.backend import Floats, Ints
from notmf_service.queues.links import Links

CONGESTED = 0.6
"""A road is congested under this share of its free-flow speed, as RITIS defines it."""

_LEAST_METRES, _LEAST_DELAY_SECONDS = 300, 30  # Anything less may be a red light.
_FLOWING_GAP_METRES, _SILENT_GAP_METRES, _MOST_IN_A_GAP = 200, 400, 12


def find(
    links: Links, segments: Ints, shares: Floats, free_flow: Floats, first: int
) -> pl.DataFrame:
    """`shares` of free flow are steps x `segments`, with NaN where nothing is known.

    `free_flow` is for all segments, in metres a second. `first` is the place of the first step.
    """
    count, columns = len(links.lengths), np.full(len(links.lengths), -1)
    columns[segments] = np.arange(len(segments))
    shares = np.pad(shares, [(0, 0), (0, 1)], constant_values=np.nan)
    steps, congested = np.nonzero(shares < CONGESTED)
    tails, heads = _joins(links, steps, segments[congested], shares, columns)

    # A cell is one segment in one step, as one number.
    cells = np.union1d(steps * count + segments[congested], tails)
    tails, heads = cells.searchsorted(tails), cells.searchsorted(heads)
    labels, following = _components(tails, heads, len(cells)), np.full(len(cells), -1)
    steps, rows = np.divmod(cells, count)
    following[tails] = rows[heads]
    # A run's head has no next segment. A ring has no such segment, so its first is taken.
    order = np.lexsort((following >= 0, labels))
    head_cells = order[np.unique(labels[order], return_index=True)[1]]
    following[head_cells] = -1

    share, metres = shares[steps, columns[rows]], links.lengths[rows]
    free_seconds = metres / free_flow[rows]
    is_long = np.bincount(labels, metres * (share < CONGESTED), 1) >= _LEAST_METRES
    delay = np.bincount(labels, np.nan_to_num(free_seconds / share - free_seconds), 1)
    found = {
        "queue": first * count + cells[head_cells][labels],
        "place": first + steps,
        "head": rows[head_cells][labels],
        "segment": rows,
        "next": following,
        "metres": metres,
        "seconds": free_seconds / share,
        "free_seconds": free_seconds,
    }
    return pl.DataFrame(found).filter((is_long & (delay >= _LEAST_DELAY_SECONDS))[labels])


def successions(links: Links, queues: pl.DataFrame) -> pl.DataFrame:
    """Each `queue` with each one in the step after it, `later`, that shares or touches its road.

    Pairs that share the most come first. `stays` is true where the two have the same head.
    """
    members = queues.select("queue", "place", "head", "segment", "metres")
    heads = members.filter(pl.col("segment") == pl.col("head"))
    beyond = heads.with_columns(segment=links.onward[heads["head"].to_numpy()], metres=0.0)
    members = pl.concat([members, beyond.filter(pl.col("segment") >= 0)])
    later = members.select("segment", pl.col("place") - 1, later="queue", later_head="head")
    pairs = members.join(later, ["place", "segment"]).group_by("queue", "later")
    ranks = pairs.agg(pl.col("metres").sum(), stays=(pl.col("head") == pl.col("later_head")).any())
    return ranks.sort("metres", "queue", "later", descending=True)


def lives(ids: pl.Series, pairs: pl.DataFrame) -> Ints:
    """For each of the queues `ids`, a label that it shares with all that `pairs` join it to."""
    distinct, places = np.unique(ids.to_numpy(), return_inverse=True)
    earlier, later = distinct.searchsorted(pairs.select("queue", "later").to_numpy().T)
    return _components(earlier, later, len(distinct))[places]


def one_to_one(tails: Ints, heads: Ints) -> Ints:
    """Which pairs to keep, so that no tail and no head is in two. Earlier pairs are preferred."""
    kept, left = [np.empty(0, np.int64)], np.arange(len(tails))
    while len(left):
        one, other = (np.unique(side[left], return_index=True)[1] for side in (tails, heads))
        kept.append(won := left[np.intersect1d(one, other, assume_unique=True)])
        left = left[~(np.isin(tails[left], tails[won]) | np.isin(heads[left], heads[won]))]
    return np.concatenate(kept)


def _joins(
    links: Links, steps: Ints, congested: Ints, shares: Floats, columns: Ints
) -> tuple[Ints, Ints]:
    """The cells that have a next one in their run, and those next ones.

    A run does not fork: at a junction it keeps to its road. It also follows its road across a gap.
    """
    count, ways = len(links.lengths), np.diff(links.firsts)[congested]
    chosen = np.arange(ways.sum()) + (links.firsts[congested] - ways.cumsum() + ways).repeat(ways)
    steps, tails, heads = steps.repeat(ways), congested.repeat(ways), links.heads[chosen]

    # Walk on from each link's head until the road is congested again, or the gap is too long.
    ends, (flowing, silent, hops) = heads.copy(), np.zeros((3, len(heads)))
    walking = np.flatnonzero(heads == links.onward[tails])
    gaps = []
    for _ in range(_MOST_IN_A_GAP):
        share = shares[steps[walking], columns[ends[walking]]]
        walking, share = walking[~(share < CONGESTED)], share[~(share < CONGESTED)]
        gaps.append(np.array([walking, ends[walking]]))
        flowing[walking] += links.lengths[ends[walking]] * ~np.isnan(share)
        silent[walking] += links.lengths[ends[walking]] * np.isnan(share)
        hops[walking] += 1
        is_short = (flowing[walking] <= _FLOWING_GAP_METRES) & (links.onward[ends[walking]] >= 0)
        walking = walking[
            is_short & ((silent[walking] <= _SILENT_GAP_METRES) | (hops[walking] == 1))
        ]
        ends[walking] = links.onward[ends[walking]]

    order = np.flatnonzero((shares[steps, columns[ends]] < CONGESTED) & (ends != tails))
    # Keeping to the road across a gap beats turning off it, and each hop counts a little against.
    order = order[np.argsort(hops[order] / 100 - links.preference[chosen[order]], kind="stable")]
    offsets = steps * count
    joined = order[one_to_one((offsets + tails)[order], (offsets + ends)[order])]
    bridges, crossed = np.hstack(gaps)
    bridges, crossed = bridges[is_used := np.isin(bridges, joined)], crossed[is_used]
    offsets = offsets[np.append(joined, bridges)]
    return (
        offsets + np.append(tails[joined], crossed),
        offsets + np.append(heads[joined], links.onward[crossed]),
    )


def _components(tails: Ints, heads: Ints, count: int) -> Ints:
    joins = csr_array((np.ones(len(tails)), (tails, heads)), (count, count))
    return np.asarray(csgraph.connected_components(joins, directed=False)[1])
