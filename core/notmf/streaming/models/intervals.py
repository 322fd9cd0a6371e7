"""Prediction intervals: a spread for each forecast, times quantiles of past errors in spreads."""

from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Bools, Floats, Ints, interpolation
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.features.running_stats import LAST_DAY, LAST_HOURS, LAST_MONTH, LATEST

_EDGES = np.sinh(np.linspace(-4, 4, 161))  # fine near zero, and out to 27 spreads
_HALF_LIFE_HOURS = 72
_LEAST_KEPT = 400  # Fading starts above this many errors, so a small network forgets more slowly.
_KEPT_FROM_BEFORE = 200  # Jams are rare, so a histogram that starts anew keeps this many errors.

# These speeds are shares of a segment's mean. Each pair of bands is a state of traffic.
_FORECAST_BANDS = 0.55, 0.75, 0.9, 1.0, 1.05
_PRESENT_BANDS = 0.6, 0.9
_SLOW, _JAMMED = 0.88, 0.62  # Older models have only these two, until their next fit.
TRAFFIC_STATES = (len(_FORECAST_BANDS) + 1) * (len(_PRESENT_BANDS) + 1) + 1

_SLOWDOWN_DOUBT, _CHANGE_DOUBT, _LEAST_DOUBT = 0.3, 0.15, 0.02
_JAM_MARGIN = 1.08  # A jam's errors come from a few events, so the next is often unlike them.
_OVER_HIGHEST, _OVER_SECOND, _OVER_FORECAST = 1.09, 1.25, 1.01
_NEW_FOR_HOURS = 3  # With fewer hours' worth of readings, a segment's usual speeds are not known.
_EASING = 0.1  # An upper bound bends toward the ceiling over this last share of the headroom.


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


def spread_in_traffic(stats: SegmentStats, speeds: Floats, spreads: Floats) -> Floats:
    """A forecast slowdown may not come, and neither may a change from the present speed."""
    slowdown = _SLOWDOWN_DOUBT * (stats.mean - speeds).clip(0)
    change = _CHANGE_DOUBT * (_present(stats, speeds) - speeds)
    size: Floats = np.sqrt(spreads**2 + slowdown**2 + change**2 + (_LEAST_DOUBT * stats.mean) ** 2)
    return size


def traffic_state(stats: SegmentStats, speeds: Floats) -> Ints:
    """A number for each pair of a present speed and a forecast. Present jams come first.

    The last number is for new segments.
    """
    states, present = np.zeros(speeds.shape, np.int8), _present(stats, speeds)
    for share in _PRESENT_BANDS:
        states += present >= share * stats.mean
    states *= len(_FORECAST_BANDS) + 1
    for share in _FORECAST_BANDS:
        states += speeds >= share * stats.mean
    states[:, _is_new(stats)] = TRAFFIC_STATES - 1
    return states


def congestion(stats: SegmentStats, speeds: Floats) -> Ints:
    """An older model's states: 0 for flowing, 1 for slow and 2 for jammed."""
    share = np.minimum(speeds, _present(stats, speeds)) / stats.mean
    return (share < _SLOW).astype(np.int8) + (share < _JAMMED)


def headroom(stats: SegmentStats, speeds: Floats) -> Floats:
    """How far above the forecast an upper bound may lie, given the fastest that a segment has read.

    The second highest reading has a say, so one wild reading lifts the ceiling only a little. There
    is none in a network's first day or a segment's first hours, which may all have been a jam.
    """
    if stats.top_speeds is None or stats.running.steps < 24 * stats.running.steps_per_hour:
        return np.full(1, np.inf, np.float32)
    highest, second = stats.top_speeds
    ceiling = np.minimum(_OVER_HIGHEST * highest, _OVER_SECOND * second)
    ceiling[_is_new(stats)] = np.inf
    room: Floats = np.maximum(ceiling, _OVER_FORECAST * speeds) - speeds
    return room


def eased_under(room: Floats, above: Floats) -> Floats:
    """Keep `above` under `room` without cutting it off, so a higher level still reaches higher."""
    excess = (above - (1 - _EASING) * room).clip(0)
    eased: Floats = above - excess * excess / (excess + _EASING * room)
    return eased


def _is_new(stats: SegmentStats) -> Bools:
    return stats.readings < _NEW_FOR_HOURS * stats.running.steps_per_hour


def _present(stats: SegmentStats, speeds: Floats) -> Floats:
    """The last speed if it is recent, and otherwise the forecast."""
    last, weight = stats.latest
    return np.where(weight >= 0.5, last, speeds)


@dataclass(frozen=True, eq=False)
class Calibration:
    """For each lead, a fading histogram of real errors, each divided by its forecast's spread.

    A free road can only slow down and a jammed one may clear, so errors lean differently in each
    state of traffic. Each state may have histograms of its own.
    """

    leads: Ints
    counts: Floats
    congested: Floats | None = None  # like `counts`, for each state after the first

    @staticmethod
    def blank(leads: Ints, *, by_congestion: bool) -> "Calibration":
        shape = len(leads), len(_PRIOR)
        others = np.zeros((TRAFFIC_STATES - 1, *shape), np.float32) if by_congestion else None
        return Calibration(leads, np.zeros(shape, np.float32), others)

    @property
    def states(self) -> int:
        return 1 if self.congested is None else 1 + len(self.congested)

    def partial_fit(self, lead: int, errors: Floats, states: Ints | None) -> "Calibration":
        if states is None and self.states == TRAFFIC_STATES:
            return self  # An older model made this forecast, with another spread.
        counts, bins = self._by_state(), _EDGES[1:-1].searchsorted(errors)
        histograms = counts[:, self.leads.searchsorted(lead)]
        fading = 0.5 ** (24 / (_HALF_LIFE_HOURS * self.leads[-1]))
        histograms[histograms.sum(axis=1) > _LEAST_KEPT] *= fading
        if states is not None:
            bins += len(_PRIOR) * states.clip(max=self.states - 1).astype(np.intp)
        histograms += np.bincount(bins.ravel(), minlength=histograms.size).reshape(self.states, -1)
        return self._holding(counts)

    def forgetting(self, up_to_lead: int) -> "Calibration":
        counts = self._by_state()
        short = counts[:, : self.leads.searchsorted(up_to_lead, side="right")]
        short *= _KEPT_FROM_BEFORE / short.sum(axis=2, keepdims=True).clip(_KEPT_FROM_BEFORE)
        return self._holding(counts)

    def offsets(self, level: float, leads: Ints) -> Floats:
        """The interval's ends in spreads, as (2, leads, states). They enclose the forecast."""
        tails = np.array([1 - level / 100, 1 + level / 100]) / 2
        weights = interpolation(self.leads, leads)
        needed = np.flatnonzero(weights.any(axis=0))
        ends = _quantiles(self._by_state()[:, needed] + _PRIOR, tails)
        if self.states == TRAFFIC_STATES:
            ends[: len(_FORECAST_BANDS) + 1] *= _JAM_MARGIN
        lower, upper = (weights[:, needed] @ ends).T
        return np.array([lower.clip(max=0), upper.clip(min=0)], np.float32)

    def _by_state(self) -> Floats:
        others = () if self.congested is None else (self.congested,)
        return np.concatenate([self.counts[None], *others])

    def _holding(self, counts: Floats) -> "Calibration":
        return replace(self, counts=counts[0], congested=counts[1:] if len(counts) > 1 else None)


def _quantiles(histograms: Floats, shares: Floats) -> Floats:
    """Along the last axis. One search serves them all, since their running totals are joined."""
    totals = np.cumulative_sum(histograms, axis=-1, include_initial=True).reshape(-1, len(_EDGES))
    starts = 2 * np.arange(len(totals))[:, None]
    joined = (totals / totals[:, -1:] + starts).ravel()
    ends: Floats = np.interp(shares + starts, joined, np.tile(_EDGES, len(totals)))
    return ends.reshape(*histograms.shape[:-1], len(shares))
