"""Forecasts as they were issued, kept until their truth arrives."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.records import record
from notmf.streaming.correction import lesson
from notmf.streaming.intervals import Calibration, spread
from notmf.streaming.predictor import Predictor
from notmf.streaming.recall import Recall

SCORED_LEVEL = 90

_SCORED_SEGMENTS = 1000


@lru_cache
def sample(segments: int, size: int = _SCORED_SEGMENTS) -> Ints:
    """All segments, or about `size` of them, spread by the golden ratio so as to hit no pattern."""
    if segments <= size:
        return np.arange(segments, dtype=np.int32)
    return np.unique((np.arange(size) * 0.6180339887498949 % 1 * segments).astype(np.int32))


@record
class Issued:
    """One lead of one forecast, for the `sample` of a network of `segments`."""

    target: int
    lead: int
    segments: int
    table: Floats  # rows: speed, lower, upper, profile, spread; then the correction's lesson

    def against(self, speeds: Floats) -> tuple[Floats, Floats]:
        """Given the sample's speeds: the columns of those with a reading, and the readings."""
        seen = ~np.isnan(speeds)
        return self.table.compress(seen, axis=1), speeds[seen]


def issue(
    recall: Recall, predictor: Predictor, calibration: Calibration, leads: Ints, segments: int
) -> Iterator[Issued]:
    speeds, clues = predictor.projection(recall.now, leads).speeds_with_clues(recall)
    spreads = spread(recall, leads)
    lower, upper = speeds + calibration.offsets(SCORED_LEVEL, leads) * spreads
    profile = recall.profile((recall.now + leads).tolist())
    tables = np.array([speeds, lower, upper, profile, spreads], np.float32)
    for i, lead in enumerate(leads.tolist()):
        table = np.vstack([tables[:, i], lesson(clues, i)]) if clues else tables[:, i].copy()
        yield Issued(recall.now + lead, lead, segments, table)
