"""Which segments a queue can run through, one after another. Segments are rows of the details."""

from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from notmf.backend import Floats, Ints
from notmf_service.state.details import Details
from notmf_service.state.named_lists import Corridors

_STRAIGHT, _TURN, _REVERSAL = 0.7, 0.5, -0.7  # cosines of the change of heading
_CROSSOVER_METRES = 50
_LONGEST_BREAK_METRES = 200
_MOST_HOPS = 40


@dataclass(frozen=True)
class Links:
    """The links out of a segment are `heads[firsts[segment] : firsts[segment + 1]]`."""

    firsts: Ints
    heads: Ints
    preference: Floats  # It is higher for a link that stays on its road.
    onward: Ints  # the segment with which each one's road goes on, or -1
    backward: Ints  # the one from which it comes, or -1
    lengths: Floats  # in metres, and 0 if unknown

    def around(self, segments: Ints, metres: float) -> Ints:
        """These segments, with their roads for so far in both directions."""
        is_found = np.zeros(len(self.lengths), np.bool_)
        is_found[segments] = True
        for neighbours in self.onward, self.backward:
            reached, left = segments, np.full(len(segments), metres, float)
            for _ in range(_MOST_HOPS):
                reached = neighbours[reached]
                is_new = (reached >= 0) & (left > 0) & ~np.isin(reached, segments, kind="table")
                if not len(reached := reached[is_new]):
                    break
                is_found[reached], left = True, left[is_new] - self.lengths[reached]
        return np.flatnonzero(is_found)


_known: WeakKeyDictionary[Details, tuple[Corridors, Links]] = WeakKeyDictionary()


def links_of(details: Details, corridors: Corridors) -> Links:
    """The road graph's turns and the corridors' orders, without any way of turning round."""
    if not (known := _known.get(details)) or known[0].json is not corridors.json:
        known = _known[details] = corridors, _links(details, corridors)
    return known[1]


def _links(details: Details, corridors: Corridors) -> Links:
    graph, count, listed = details.graph, len(details.frame), _listed(details, corridors)
    turns = graph.turns.nonzero()
    pairs = np.union1d(turns[0].astype(np.int64) * count + turns[1], listed)
    tails, heads = np.divmod(pairs, count)
    leaving, arriving = graph.headings
    cosines = np.einsum("na,na->n", arriving[tails], leaving[heads])  # NaN without both lines

    nodes = pl.col("nodes").list
    of_tails = details.frame.select(nodes.get(-2, null_on_oob=True))["nodes"].gather(tails)
    of_heads = details.frame.select(nodes.get(1, null_on_oob=True))["nodes"].gather(heads)
    is_reversal = (cosines < _REVERSAL) | (of_tails == of_heads).fill_null(False).to_numpy()
    # Two turns with a few metres between them lead into the other side of a divided road.
    is_reversal |= (
        (cosines < _TURN) & (graph.lengths[tails] < _CROSSOVER_METRES) & (graph.ways_in[heads] > 1)
    )
    is_listed, names = np.isin(pairs, listed), details.frame["name"]
    keeps_name = (names.gather(tails) == names.gather(heads)).fill_null(False).to_numpy()
    preference = np.nan_to_num(cosines) + keeps_name + is_listed / 2

    tails, heads, preference = (each[~is_reversal] for each in (tails, heads, preference))
    is_same_road = ((cosines > _STRAIGHT) | keeps_name | is_listed)[~is_reversal]

    def best(origins: Ints, targets: Ints) -> Ints:
        is_only_way = np.bincount(origins, minlength=count)[origins] == 1
        order = np.argsort(-preference, kind="stable")
        order = order[(is_same_road | is_only_way)[order]]
        starts, places = np.unique(origins[order], return_index=True)
        found = np.full(count, -1)
        found[starts] = targets[order[places]]
        return found

    firsts, lengths = tails.searchsorted(np.arange(count + 1)), np.nan_to_num(graph.lengths)
    return Links(firsts, heads, preference, best(tails, heads), best(heads, tails), lengths)


def _listed(details: Details, corridors: Corridors) -> Ints:
    """Each two segments that follow each other in a corridor, as one number."""
    pairs, rows = [], details.ids
    for corridor in corridors.by_name.values():
        gaps = details.gaps(corridor.segments, corridor.gaps)
        wide = (gap for gap in gaps if gap.metres is None or gap.metres > _LONGEST_BREAK_METRES)
        broken = {(gap.after, gap.before) for gap in wide}
        pairs += [
            rows[one] * len(rows) + rows[other]
            for one, other in pairwise(corridor.segments)
            if one != other and one in rows and other in rows and (one, other) not in broken
        ]
    return np.array(pairs, np.int64)
