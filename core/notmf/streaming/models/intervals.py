"""Prediction intervals: a spread for each forecast, times quantiles of past errors in spreads."""

from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Floats, Ints, interpolation
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.features.running_stats import LAST_DAY, LAST_HOURS, LAST_MONTH, LATEST

_EDGES = np.sinh(np.linspace(-4, 4, 161))  # fine near zero, and out to 27 spreads
_HALF_LIFE_HOURS = 72
_SLOW, _JAMMED = 0.88, 0.62  # times a segment's mean speed
_LEAST_KEPT = 400  # Fading starts above this many errors, so a small network forgets more slowly.


def _prior() -> Floats:
    """Twenty errors' worth of a logistic curve with a longer tail toward slow."""
    below = 1 / (1 + np.exp(-_EDGES / np.where(_EDGES < 0, 0.65, 0.5)))
    counts: Floats = 20 * np.diff(below) + 1e-9
    return counts


_PRIOR = _prior()


def spread(stats: SegmentStats, leads: Ints) -> Floats:
    """The expected size of the error, as leads x segments."""
    hours = (leads / stats.running.steps_per_hour).astype(np.float32)[:, None]
    usual = stats.variance
    volatility = stats[LAST_HOURS].mean("innovation2", 2, usual).clip(usual / 4) / usual
    innovation = stats.variance_at((stats.now + leads).tolist())
    innovation *= volatility ** (0.5 ** (hours / 6))

    # When recent readings are stale or absent, what they would have predicted adds to the error.
    predictable = (stats[LAST_MONTH].mean("residual2", 3, usual) - usual).clip(usual / 3)
    informed = stats[LATEST].recency * 0.5 ** (hours / 6) + 0.3 * stats[LAST_DAY].recency
    size: Floats = np.sqrt(innovation + predictable * (1 - informed).clip(0))
    return size


def congestion(stats: SegmentStats, speeds: Floats) -> Ints:
    """0 for flowing, 1 for slow and 2 for jammed, by the lower of forecast and last speed."""
    last, weight = stats.latest
    share = np.minimum(speeds, np.where(weight >= 0.5, last, np.inf)) / stats.mean
    return (share < _SLOW).astype(np.int8) + (share < _JAMMED)


@dataclass(frozen=True, eq=False)
class Calibration:
    """For each lead, a fading histogram of real errors, each divided by its forecast's spread.

    Errors in a jam are larger and lean the other way, so they may have histograms of their own.
    """

    leads: Ints
    counts: Floats
    congested: Floats | None = None  # like `counts`, for slow and for jammed segments

    @staticmethod
    def blank(leads: Ints, *, by_congestion: bool) -> "Calibration":
        counts = np.zeros((3, len(leads), len(_PRIOR)))
        return Calibration(leads, counts[0], counts[1:] if by_congestion else None)

    def partial_fit(self, lead: int, errors: Floats, classes: Ints | None) -> "Calibration":
        place, counts = self.leads.searchsorted(lead), self._by_class()
        bins = _EDGES[1:-1].searchsorted(errors)
        for number, histogram in enumerate(counts[:, place]):
            if histogram.sum() > _LEAST_KEPT:
                histogram *= 0.5 ** (24 / (_HALF_LIFE_HOURS * self.leads[-1]))
            own = bins[(0 if classes is None else classes.clip(max=len(counts) - 1)) == number]
            histogram += np.bincount(own.ravel(), minlength=len(_PRIOR))
        return replace(self, counts=counts[0], congested=counts[1:] if len(counts) > 1 else None)

    def forgetting(self, up_to_lead: int) -> "Calibration":
        kept = (self.leads > up_to_lead)[:, None]
        congested = None if self.congested is None else self.congested * kept
        return Calibration(self.leads, self.counts * kept, congested)

    def offsets(self, level: float, leads: Ints) -> Floats:
        """The interval's ends in spreads, as (2, leads, classes). They enclose the forecast."""
        tails = np.array([1 - level / 100, 1 + level / 100]) / 2
        weights = interpolation(self.leads, leads)
        needed = np.flatnonzero(weights.any(axis=0))
        counts = self._by_class()[:, needed] + _PRIOR
        totals = np.cumulative_sum(counts, axis=2, include_initial=True)
        ends = np.array([[np.interp(tails * s[-1], s, _EDGES) for s in each] for each in totals])
        lower, upper = (weights[:, needed] @ ends).T
        return np.array([lower.clip(max=0), upper.clip(min=0)], np.float32)

    def _by_class(self) -> Floats:
        return np.array([self.counts, *([] if self.congested is None else self.congested)])
