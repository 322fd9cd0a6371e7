"""A whole network that reads too fast or too slow, as after a change of unit."""

import math
from datetime import datetime

import numpy as np

from notmf.backend import Floats
from notmf_service.schemas import FeedShift

_FEWEST_READINGS, _AMPLE_SEGMENTS, _MOST_OF = 5, 30, 0.75
_BEGINS, _LASTS = np.log(1.4), np.log(1.2)  # km/h and mph are 1.61 apart
_NEARLY_ALL = 0.9


def segments_to_judge_by(usual_readings: float, segments: int) -> int:
    """A few roads do not speak for a network. It takes most of a usual step's, and then some."""
    return math.ceil(max(_MOST_OF * usual_readings, min(_MOST_OF * segments, _AMPLE_SEGMENTS), 1))


def feed_shift(known: FeedShift | None, ratios: Floats, now: datetime) -> FeedShift | None:
    """Given the newest readings over their baselines. A jam, however wide, spares some roads."""
    if len(ratios) < _FEWEST_READINGS:
        return known
    logs = np.log(ratios.clip(1e-3))
    middle = float(np.median(logs))
    is_wide = np.mean(np.sign(middle) * logs > _LASTS) >= _NEARLY_ALL
    if abs(middle) > _LASTS if known else abs(middle) > _BEGINS and is_wide:
        return FeedShift(since=known.since if known else now, ratio=round(np.exp(middle), 2))
    return None
