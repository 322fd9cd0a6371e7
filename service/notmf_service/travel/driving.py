"""Driving a route through speeds that change from step to step, in metres and seconds."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from notmf.backend import Floats, Ints

COMPARED_STEPS = 96
"""How many of the latest steps show which segments slow down together."""

SPREAD_LEVEL = 90

_CONVEXITY = 0.3  # Tuned so that half the trips of a validation week ran over their forecast.
_MOST_VARIATION = 0.6
CRAWL = 0.5  # m/s. Even a standstill lets a vehicle through at last.
_LEAST_CHANGES = 12
_LAG = 6


@dataclass(frozen=True)
class Route:
    lengths: Floats
    edges: Floats  # when each step starts, and when the last one ends

    def passing_times(self, speeds: Floats, departures: Floats) -> Floats:
        """When each vehicle enters each segment, and in the last row when it arrives.

        A vehicle changes speed in mid-segment when the step changes, so none overtakes another.
        Times past the last edge are infinite.
        """
        if speeds.shape[1] == 1:  # Within one step, the segments' times simply add up.
            seconds = np.append(0, self.lengths / speeds[:, 0].clip(CRAWL)).cumsum()
            passing = seconds[:, None] + departures
            return np.where(passing <= self.edges[-1], passing, np.inf)
        covered = np.cumsum(speeds.clip(CRAWL) * np.diff(self.edges), axis=1)
        times = [np.asarray(departures, np.float64)]
        for length, metres in zip(self.lengths, np.pad(covered, ((0, 0), (1, 0))), strict=True):
            entered = np.interp(times[-1], self.edges, metres, right=np.inf)
            times.append(np.interp(entered + length, metres, self.edges, right=np.inf))
        return np.array(times)

    def bounds(self, passing: Floats, speeds: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """The lower and upper bound of each trip's seconds.

        `speeds` holds the forecast and its two bounds, each as segments x steps. Each segment's
        bound is turned into seconds gained or lost. These seconds add up where the segments'
        `scores` move together, and partly cancel where they do not.
        """
        steps = self.edges.searchsorted(passing[:-1], side="right").clip(1, speeds.shape[2]) - 1
        met = np.take_along_axis(speeds, steps[None], axis=2)
        expected, slowest, fastest = self.lengths[:, None] / met.clip(CRAWL)
        gained, lost = (
            np.sqrt(np.square(scores.T @ margin).mean(axis=0))
            for margin in (expected - fastest, slowest - expected)
        )
        seconds = passing[-1] - passing[0]
        return np.maximum(seconds - gained, np.minimum(fastest.sum(0), seconds)), seconds + lost


def effective_speeds(forecast: Floats) -> Floats:
    """From a forecast and its bounds at `SPREAD_LEVEL`, the speeds to drive at.

    Going slower than forecast costs more time than going as much faster saves, so an uncertain
    speed counts as a lower one.
    """
    speeds, lower, upper = forecast
    variation = (upper - lower) / (2 * ndtri(0.5 + SPREAD_LEVEL / 200) * speeds.clip(CRAWL))
    effective: Floats = speeds / (1 + _CONVEXITY * variation.clip(max=_MOST_VARIATION) ** 2)
    return effective


def change_scores(readings: Floats) -> Floats:
    """How each segment's speed has been changing, as normal scores, in segments x steps.

    A missing change is copied from the segment before, or else after. With no data at all, the
    segments are assumed to slow down together, which gives the widest interval.
    """
    from scipy.stats import rankdata  # It takes 20 MB, which an idle process is spared.

    changes = readings[:, _LAG:] - readings[:, :-_LAG]
    seen = (~np.isnan(changes)).sum(axis=1, keepdims=True)
    if not (seen >= _LEAST_CHANGES).any():
        return np.ones((len(readings), 1))
    scores = ndtri(rankdata(changes, axis=1, nan_policy="omit") / (seen + 1))
    scores[seen[:, 0] < _LEAST_CHANGES] = np.nan
    scores = scores[:, ~np.isnan(scores).all(axis=0)]
    scores = _filled_down(_filled_down(scores)[::-1])[::-1]
    size = np.sqrt(np.square(scores).mean(axis=1, keepdims=True))
    scaled: Floats = np.divide(scores, size, out=np.ones_like(scores), where=size > 0)
    return scaled


def _filled_down(matrix: Floats) -> Floats:
    rows: Ints = np.where(np.isnan(matrix), 0, np.arange(len(matrix))[:, None])
    return np.take_along_axis(matrix, np.maximum.accumulate(rows), axis=0)
