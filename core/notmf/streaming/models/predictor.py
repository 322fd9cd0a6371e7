"""How the models make a forecast together.

`paper` is NoTMF alone. `adaptive` gives NoTMF's forecast to the residual model, and blends that
with the short-range model and the last reading. `profile`, before a fit, blends a baseline instead.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from notmf.arrays import Floats, Ints, at_least_two, zero_for_nan
from notmf.readings import EMPTY_STEP, Step
from notmf.streaming.features.baselines import MIN_SPEED, SegmentStats
from notmf.streaming.features.holidays import Holidays
from notmf.streaming.features.residual import ON_ANY_DAY, Targets, features, interactions
from notmf.streaming.features.short_range import WINDOW
from notmf.streaming.models.blending import CANDIDATES, Blend
from notmf.streaming.models.factors import FactorForecast, Factors, Loadings
from notmf.streaming.models.gaps import fill_gaps
from notmf.streaming.models.intervals import (
    TRAFFIC_STATES,
    congestion,
    eased_under,
    headroom,
    spread,
    spread_in_traffic,
    traffic_state,
)
from notmf.streaming.models.residual import Inputs, ResidualModel
from notmf.streaming.models.short_range import ShortRangeForecast, ShortRangeModel

_HOLIDAY_SPREAD, _HOLIDAY_DOUBT = 1.15, 0.35
_SPREAD_OF_SEGMENTS = 0.5  # how far mean speeds lie from the network's, as a share of it

# Chunks of these sizes keep the temporary arrays in the CPU cache.
_SEGMENTS_PER_CHUNK = 25_000
_CELLS_PER_CHUNK = 400_000
_CELLS_OF_FEATURES = 25_000


class Interval(NamedTuple):
    """A prediction interval around a forecast. Arrays are steps x segments."""

    below: Floats  # its ends, in spreads from the forecast
    above: Floats
    spread: Floats
    congestion: Ints | None

    def bounds(self, speeds: Floats) -> list[Floats]:
        lower: Floats = speeds + self.below * self.spread
        return [lower.clip(MIN_SPEED), speeds + self.above * self.spread]


@dataclass(frozen=True, eq=False)
class ForecastPlan:
    """The part of a forecast that all segments share. Their statistics complete it."""

    steps: Ints
    factors: FactorForecast | None = None
    weights: Floats | None = None  # of the residual model
    features: tuple[str, ...] = ()
    blend: Floats | None = None
    short_range: ShortRangeModel | None = None
    recent: tuple[Step, ...] = (EMPTY_STEP,)  # up to the origin
    # Plans from one origin share this. It is not stored, so `with_holidays` makes it again.
    short_range_forecast: ShortRangeForecast | None = field(default=None, compare=False)

    def with_holidays(self, origin: int, holidays: Holidays) -> "ForecastPlan":
        """Start the short-range forecast, unless the plan has one for these holidays already."""
        known = self.short_range_forecast
        if not self.short_range or (known and known.holidays is holidays):
            return self
        forecast = ShortRangeForecast(self.short_range, self.recent, origin, holidays)
        return replace(self, short_range_forecast=forecast)

    def speeds(self, stats: SegmentStats) -> Floats:
        """Steps x segments."""
        base, baseline = self.base(stats, self.inputs(stats))
        return self.blended(stats, base, self.candidates(stats, base, baseline))

    def inputs(self, stats: SegmentStats) -> Iterator[Inputs]:
        """Yield the residual model's inputs, a few steps at a time."""
        if self.weights is None or self.factors is None:
            return
        effects, state = self.factors.effects(stats.pick), interactions(stats)
        newest, drift = self.recent[-1], np.zeros_like(stats.mean)
        if newest.ends is not None:
            drift = zero_for_nan(newest.at_end().at(stats.pick) - newest.at(stats.pick))
        at_once = max(_CELLS_OF_FEATURES // len(stats.segments), 1) * stats.running.steps_per_hour
        steady: dict[str, Floats] = {}
        for first in range(0, len(self.steps), at_once):
            leads = slice(first, first + at_once)
            targets = Targets(stats, self.steps[leads].tolist(), effects[leads], drift)
            for baseline, values in features(self.features, targets, steady):
                yield Inputs(baseline, stats.scale, state, values)

    def base(self, stats: SegmentStats, chunks: Iterable[Inputs]) -> tuple[Floats, Floats]:
        """The forecast before any blending, and the baseline that it started from."""
        if self.weights is not None:
            weights = self._muted(self.weights, stats.running.holidays.effect(self.steps))
            speeds, baseline = np.empty((2, len(self.steps), len(stats.segments)), np.float32)
            leads = slice(0)
            for inputs in chunks:
                leads = slice(leads.stop, leads.stop + len(inputs.baseline))
                speeds[leads], baseline[leads] = inputs.predict(weights[leads]), inputs.baseline
            return self._on_holidays(stats, speeds, baseline)
        speeds = profile = stats.profile(self.steps.tolist())
        if factors := self.factors:
            # Without new readings the factors would repeat their last week, so fade them out.
            trust = min(2 * factors.recency, 1.0)
            paper = Loadings(factors.dictionary, stats.pick).credible_speeds(factors.future, speeds)
            speeds = trust * paper + (1 - trust) * speeds
        return self._on_holidays(stats, speeds.clip(MIN_SPEED), profile)

    def candidates(self, stats: SegmentStats, base: Floats, baseline: Floats) -> Floats | None:
        """How far each of `blending.CANDIDATES` is from the base: (candidates, steps, segments)."""
        if self.blend is None:
            return None
        differences = np.zeros((len(CANDIDATES), *base.shape), np.float32)
        last, level, short_range = differences
        speed, weight = stats.latest
        now = stats.profile([stats.now])[0] if self.weights is None else stats.baseline_now
        now = now + stats.holiday_shift([stats.now])[0]
        np.subtract(speed, base, out=last)
        np.multiply(speed / now.clip(MIN_SPEED), baseline, out=level)
        np.minimum(level - base, base, out=level)
        differences[:2] *= weight
        if forecast := self.short_range_forecast:
            speeds = forecast.speeds(self.steps - stats.now, stats.segments)
            short_range[:] = zero_for_nan(speeds - base)
        return differences

    def blended(self, stats: SegmentStats, base: Floats, candidates: Floats | None) -> Floats:
        if self.blend is None or candidates is None:
            return base
        speeds: Floats = np.einsum("cl,cln->ln", self.blend, candidates)
        speeds += base
        speeds *= 1 - (novelty := _novelty(stats))
        speeds += novelty * stats.running.typical_speed
        return speeds.clip(MIN_SPEED, np.inf, out=speeds)

    def interval(self, stats: SegmentStats, speeds: Floats, offsets: Floats) -> Interval:
        spreads = spread(stats, self.steps - stats.now)
        if self.blend is not None:
            unknown = _novelty(stats) * (_SPREAD_OF_SEGMENTS * stats.running.typical_speed) ** 2
            spreads = np.sqrt(spreads * spreads + unknown)
        # Until it has begun, a holiday may turn out to be a working day, or unlike any other.
        rows = [row for row, t in enumerate(self.steps) if t in stats.running.holidays]
        states = None
        if offsets.shape[-1] == TRAFFIC_STATES:
            slowest = speeds - stats.holiday_shift(self.steps.tolist()).clip(0) if rows else speeds
            states = traffic_state(stats, slowest)
            spreads = spread_in_traffic(stats, slowest, spreads)
        elif offsets.shape[-1] > 1:
            states = congestion(stats, speeds)
        if rows:
            doubt = _HOLIDAY_DOUBT * stats.holiday_excess(self.steps[rows].tolist())
            hours = (self.steps[rows] - stats.now)[:, None] / stats.running.steps_per_hour
            spreads[rows] = np.hypot(
                _HOLIDAY_SPREAD * spreads[rows], doubt * (hours / 6).clip(max=1)
            )
        below, above = offsets
        if states is not None:
            cells = states + offsets.shape[-1] * np.arange(len(states))[:, None]
            below, above = below.take(cells), above.take(cells)
        above = eased_under(headroom(stats, speeds) / spreads, above)
        return Interval(below, above, spreads, states)

    def _muted(self, weights: Floats, holiday_effect: Floats) -> Floats:
        if not holiday_effect.any():
            return weights
        is_muted = np.array([name not in ON_ANY_DAY for name in self.features])
        muted: Floats = weights * (1 - holiday_effect.clip(max=1)[:, None, None] * is_muted)
        return muted

    def _on_holidays(self, stats: SegmentStats, *speeds: Floats) -> tuple[Floats, Floats]:
        if any(t in stats.running.holidays for t in self.steps):
            shift = stats.holiday_shift(self.steps.tolist())
            speeds = tuple(np.maximum(each + shift, 0.05 * each) for each in speeds)
        return speeds[0], speeds[1]


def _novelty(stats: SegmentStats) -> Floats:
    """The weight of the network's typical speed in a new segment's forecast.

    It is 1/4 after one reading, and 0 for all segments until the network is a day old.
    """
    is_established = stats.running.steps >= 24 * stats.running.steps_per_hour
    return is_established / np.square(1 + stats.readings)


@dataclass(frozen=True, eq=False)
class Predictor:
    factors: Factors | None = None
    residual_model: ResidualModel | None = None
    short_range: ShortRangeModel | None = None
    blend: Blend | None = None

    @property
    def method(self) -> str:
        return "profile" if not self.factors else "adaptive" if self.residual_model else "paper"

    def plan(
        self, origin: int, leads: Ints, recent: tuple[Step, ...], holidays: Holidays
    ) -> ForecastPlan:
        model = self.residual_model
        return ForecastPlan(
            origin + leads,
            self.factors.forecast(origin + leads) if self.factors else None,
            model.weights(leads) if model else None,
            model.features if model else (),
            self.blend.weights(leads) if self.blend else None,
            self.short_range,
            recent[-(WINDOW if self.short_range else 1) :],
        ).with_holidays(origin, holidays)

    def estimate(
        self, stats: SegmentStats, steps: Sequence[int], readings: Floats, wanted: slice
    ) -> Floats:
        """The past speeds of `steps[wanted]`. They and the readings are steps x segments."""
        if self.factors and self.residual_model:
            return fill_gaps(stats, self.factors, steps, readings, wanted).clip(MIN_SPEED)
        speeds = stats.profile(steps[wanted])
        if self.factors:
            x, reached = self.factors.past(steps[wanted])
            paper = Loadings(self.factors.dictionary, stats.pick).credible_speeds(x, speeds)
            speeds = np.where(reached[:, None], paper, speeds)
        return speeds.clip(MIN_SPEED)

    def rewound(self, origin: int, leads: Ints) -> "Predictor":
        factors = self.factors and self.factors.rewound(origin)
        return replace(self, factors=factors) if factors else Predictor(blend=Blend.blank(leads))


def in_chunks(
    work: Callable[[Ints], list[Floats]], segments: Ints, shape: tuple[int, int]
) -> Floats:
    """Run `work` on chunks of segments, and join its `shape[0]` matrices of `shape[1]` rows."""
    joined = np.empty((*shape, len(segments)), np.float32)
    width = min(_SEGMENTS_PER_CHUNK, max(_CELLS_PER_CHUNK // shape[1], 1000))
    for first in range(0, len(segments), width):
        some = segments[first : first + width]
        for whole, part in zip(joined, work(at_least_two(some)), strict=True):
            whole[:, first : first + width] = part[:, : len(some)]
    return joined
