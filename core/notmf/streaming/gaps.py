"""The adaptive model's estimate of past speeds, which may look both ways in time."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import convolve1d

from notmf.arrays import Floats
from notmf.streaming.factors import Factors
from notmf.streaming.recall import Recall

MARGIN_HOURS = 24  # how far to either side a segment's readings bear on a gap


def fill_gaps(recall: Recall, factors: Factors, steps: Sequence[int], readings: Floats) -> Floats:
    """The usual speed, plus what NoTMF finds unusual, plus the segment's nearby errors."""
    x, reached = factors.past(steps)
    loadings = factors.dictionary.among(recall.pick)
    unusual = loadings.effect(reached[:, None] * (x - factors.usual(steps)))
    usual, seen = recall.usual(steps), ~np.isnan(readings)
    estimate = usual + 0.7 * unusual
    hour = recall.memory.steps_per_hour
    distance = np.abs(np.arange(-MARGIN_HOURS * hour, MARGIN_HOURS * hour + 1)) / hour
    for half_life, doubt in (12, 6.0), (1, 0.9):
        kernel = 0.5 ** (distance[distance <= 6 * half_life] / half_life)
        errors = np.where(seen, np.minimum(readings, 2 * usual) - estimate, 0)
        total = convolve1d(errors, kernel, axis=0, mode="constant")
        weight = convolve1d(seen.astype(np.float32), kernel, axis=0, mode="constant")
        estimate = estimate + total / (weight + doubt)
    bounded: Floats = estimate.clip(0.05 * usual)
    return bounded
