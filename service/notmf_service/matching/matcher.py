"""Newson and Krumm's hidden Markov model (2009), for many traces at once.

Each point has a few candidate places on the roads nearby. A candidate costs more the farther it is
from its point, and a leg between two candidates costs more the longer its path. Viterbi's algorithm
finds the cheapest series. Costs are negative log likelihoods.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from notmf.backend import Bools, Floats, Ints
from notmf_service.matching.paths import U_TURN_METRES, Paths
from notmf_service.state.graph import in_space

NEAR_METRES = 60
_CANDIDATES, _POINTS_AT_ONCE = 7, 20_000
_NOISE_METRES, _NOISE_TAIL = 10, 2.5  # Student's t, since tall buildings throw some fixes far.
_PATH_METRES, _PATH_METRES_A_SECOND = 30, 1.0  # So much more path makes a leg e times less likely.
_DRIFT_METRES, _DRIFT_COST = 60, 3  # A fix may lie behind the last. That costs so much a metre.
_REACH, _REACH_METRES = 1.3, 400  # Paths are sought up to this multiple of a straight line, plus.
_DETOUR, _DETOUR_METRES = 2, 150  # A leg that is longer than this is not believed.
_BREAK = 12  # the cost of giving a leg up, beyond that of a straight road


class Stretches(NamedTuple):
    """The parts of segments that were driven, in order. A leg that was not matched has none."""

    legs: Ints  # A leg has the number of the point at which it begins.
    segments: Ints
    starts: Floats  # shares of the segment
    ends: Floats
    metres: Floats

    def where(self, keep: Bools) -> "Stretches":
        return Stretches._make(column[keep] for column in self)

    @property
    def begins_a_pass(self) -> Bools:
        """A leg goes on where the last one ended, so a pass along a segment has many stretches."""
        is_first: Bools = np.diff(self.segments, prepend=-1) != 0
        is_first[1:] |= (self.starts[1:] < self.ends[:-1]) | (np.diff(self.legs) > 1)
        return is_first


class _Candidates(NamedTuple):
    """Points x candidates, nearest first. Where a point has too few, the cost is infinite."""

    segments: Ints
    shares: Floats
    costs: Floats


def match(paths: Paths, lon_lat: Floats, seconds: Floats) -> tuple[Stretches, Bools]:
    """What was driven, and which points are near a road.

    `seconds` has the time from each point to the next, or NaN where a trace ends.
    """
    candidates = _candidates(paths, lon_lat)
    is_near = np.isfinite(candidates.costs[:, 0])
    legs = np.flatnonzero(~np.isnan(seconds[:-1]) & is_near[:-1] & is_near[1:])
    straight = np.linalg.norm(in_space(lon_lat[legs + 1]) - in_space(lon_lat[legs]), axis=1)
    metres = _leg_metres(paths, candidates, legs, _REACH * straight + _REACH_METRES)
    scales = _PATH_METRES + _PATH_METRES_A_SECOND * seconds[legs]
    chosen = _viterbi(candidates.costs, legs, metres, scales, straight / scales + _BREAK)

    metres = metres[np.arange(len(legs)), chosen[legs], chosen[legs + 1]]
    is_joined = metres < straight + _BREAK * scales
    places = np.arange(len(chosen)), chosen
    segments, shares = candidates.segments[places], candidates.shares[places]
    found = _stretches(paths, segments, shares, legs[is_joined], metres[is_joined])
    longest = np.zeros(len(lon_lat))
    longest[legs] = _DETOUR * straight + _DETOUR_METRES
    is_direct = (np.bincount(found.legs, found.metres, len(longest)) <= longest)[found.legs]
    return found.where(is_direct), is_near


def _candidates(paths: Paths, lon_lat: Floats) -> _Candidates:
    shape = len(lon_lat), _CANDIDATES
    segments, shares = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    metres = np.full(shape, np.inf, np.float32)
    for first in range(0, len(lon_lat), _POINTS_AT_ONCE):
        near = paths.graph.near(lon_lat[first : first + _POINTS_AT_ONCE], NEAR_METRES, pieces=20)
        ranks = np.arange(len(near.points)) - near.points.searchsorted(near.points)
        near, ranks = near.where(ranks < _CANDIDATES), ranks[ranks < _CANDIDATES]
        cells = first + near.points, ranks
        segments[cells], shares[cells], metres[cells] = near.segments, near.shares, near.metres
    return _Candidates(segments, shares, _NOISE_TAIL * np.log1p((metres / _NOISE_METRES) ** 2 / 2))


def _leg_metres(paths: Paths, candidates: _Candidates, legs: Ints, reach: Floats) -> Floats:
    """The cost of each path, as legs x first candidates x second candidates."""
    segments, shares, costs = candidates
    metres = np.full((len(legs), _CANDIDATES, _CANDIDATES), np.inf, np.float32)
    rows, ranks = np.nonzero(np.isfinite(costs[legs]))
    sources, targets = segments[legs[rows], ranks], segments[legs[rows] + 1]
    metres[rows, ranks] = paths.costs_between(sources, targets, reach[rows])
    whole = paths.costs.astype(np.float32)
    for first in range(0, len(legs), _POINTS_AT_ONCE):
        some, part = legs[first:][:_POINTS_AT_ONCE], metres[first:][:_POINTS_AT_ONCE]
        one, other = segments[some], segments[some + 1]
        part += (whole[one] * (1 - shares[some]))[:, :, None]
        part += (whole[other] * shares[some + 1])[:, None]
        is_on_one_road = one[:, :, None] == other[:, None]
        is_on_one_road |= paths.opposite[one][:, :, None] == other[:, None]
        leg, start, end = cells = np.nonzero(is_on_one_road)
        places = (
            one[leg, start],
            shares[some[leg], start],
            other[leg, end],
            shares[some[leg] + 1, end],
        )
        part[cells] = np.minimum(part[cells], _on_one_road(paths, *places))
    return metres


def _on_one_road(paths: Paths, one: Ints, start: Floats, other: Ints, end: Floats) -> Floats:
    """The cost of going on along a segment, or of turning round on it. Infinite if neither fits."""
    ahead, back = (end - start) * paths.costs[one], (start - end) * paths.lengths[one]
    going_on = np.where(back > _DRIFT_METRES, np.inf, np.maximum(ahead, _DRIFT_COST * back))
    turning = np.abs(1 - end - start) * paths.costs[one] + 2 * U_TURN_METRES
    return np.select([one == other, paths.opposite[one] == other], [going_on, turning], np.inf)


def _viterbi(costs: Floats, legs: Ints, metres: Floats, scales: Floats, breaks: Floats) -> Ints:
    """Each point's candidate. All traces take their first leg together, and so on."""
    is_first = np.diff(legs, prepend=-2) > 1
    depths = np.arange(len(legs)) - np.flatnonzero(is_first)[is_first.cumsum() - 1]
    order = np.argsort(depths, kind="stable")
    by_depth = [order[a:b] for a, b in pairwise(np.append(0, np.bincount(depths).cumsum()))]
    totals, previous = costs.astype(float), np.zeros(costs.shape, np.int8)
    for rows in by_depth:
        points = legs[rows]
        ways = np.minimum(metres[rows] / scales[rows, None, None], breaks[rows, None, None])
        ways += totals[points, :, None]
        previous[points + 1] = ways.argmin(axis=1)
        totals[points + 1] += ways.min(axis=1)
    chosen: Ints = totals.argmin(axis=1)
    for rows in reversed(by_depth):
        chosen[legs[rows]] = previous[legs[rows] + 1, chosen[legs[rows] + 1]]
    return chosen


def _stretches(
    paths: Paths, segments: Ints, shares: Floats, legs: Ints, costs: Floats
) -> Stretches:
    one, other = segments[legs], segments[legs + 1]
    is_local = _on_one_road(paths, one, shares[legs], other, shares[legs + 1]) <= costs + 0.01
    stays, turns = is_local & (one == other), is_local & (one != other)

    # A fix that has drifted backwards counts as not having moved, or the way would be driven twice.
    is_new = np.ones(len(shares), np.bool_)
    is_new[legs[stays] + 1] = False
    whole, fractions = is_new.cumsum() << 21, np.rint(shares * 2**20).astype(np.int64)
    reached = (np.maximum.accumulate(whole + fractions) - whole) / 2**20
    is_backwards = (reached - shares) * paths.lengths[segments] > _DRIFT_METRES

    start, end = reached[legs], reached[legs + 1]
    left_at = np.select([stays, turns], [end, np.maximum(start, 1 - end)], 1)
    far = ~is_local
    pairs, inner = paths.between(one[far], other[far], costs[far] + 1)
    parts = (
        (legs, one, start, left_at),
        (legs[far][pairs], inner, np.zeros(len(inner)), np.ones(len(inner))),
        (legs[~stays], other[~stays], 1 - left_at[~stays], end[~stays]),
    )
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    order = order[~is_backwards[columns[0][order] + 1]]
    numbers, driven, starts, ends = (column[order] for column in columns)
    return Stretches(numbers, driven, starts, ends, (ends - starts).clip(0) * paths.lengths[driven])
