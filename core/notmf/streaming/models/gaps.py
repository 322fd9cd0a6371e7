"""The adaptive model's estimates of past speeds, for steps in which a segment had no reading."""

from collections.abc import Sequence

import numpy as np

from notmf.arrays import Floats, zero_for_nan
from notmf.streaming.features.baselines import SegmentStats
from notmf.streaming.models.factors import Factors, Loadings

GAP_MARGIN_HOURS = 24  # Readings this long before and after a gap count toward its estimate.

_NEAR_HOURS = 6  # The second smoothing pass looks this far to either side.
_STEPS_AT_ONCE = 256


def fill_gaps(
    stats: SegmentStats, factors: Factors, steps: Sequence[int], readings: Floats, wanted: slice
) -> Floats:
    """Estimate `steps[wanted]`. The readings, of all `steps`, and the result are steps x segments.

    An estimate starts as the baseline plus NoTMF's deviation from its usual week. It is then
    corrected twice by its mean error at the readings around it: over a day, and over a few hours.
    """
    x, reached = factors.past(steps)
    loadings = Loadings(factors.dictionary, stats.pick)
    deviation = loadings.effect(reached[:, None] * (x - factors.seasonal(steps)))
    baseline = stats.baseline(steps) + stats.holiday_shift(steps)
    estimate, capped = baseline + 0.7 * deviation, np.minimum(readings, 2 * baseline)

    hour, (start, stop, _) = stats.running.steps_per_hour, wanted.indices(len(steps))
    far, near = GAP_MARGIN_HOURS * hour, _NEAR_HOURS * hour
    around = range(max(start - near, 0), min(stop + near, len(steps)))
    _correct(estimate, capped, around, reach=far, half_life=12 * hour, shrinkage=6.0)
    _correct(estimate, capped, range(start, stop), reach=near, half_life=hour, shrinkage=0.9)
    bounded: Floats = estimate[wanted].clip(0.05 * baseline[wanted])
    return bounded


def _correct(
    estimate: Floats, readings: Floats, rows: range, *, reach: int, half_life: int, shrinkage: float
) -> None:
    """Add to `rows` of the estimate, in place, a weighted mean of its errors within `reach`."""
    low, high = max(rows.start - reach, 0), min(rows.stop + reach, len(estimate))
    errors: Floats = readings[low:high] - estimate[low:high]
    seen, errors = (~np.isnan(errors)).astype(np.float32), zero_for_nan(errors)
    by_distance = np.append(0.5 ** (np.arange(reach + 1) / half_life), 0).astype(np.float32)
    for first in range(rows.start, rows.stop, _STEPS_AT_ONCE):
        stop = min(first + _STEPS_AT_ONCE, rows.stop)
        sources = np.arange(max(first - reach, low), min(stop + reach, high))
        weights = by_distance.take(abs(np.arange(first, stop)[:, None] - sources), mode="clip")
        some = slice(sources[0] - low, sources[-1] + 1 - low)
        estimate[first:stop] += weights @ errors[some] / (weights @ seen[some] + shrinkage)
