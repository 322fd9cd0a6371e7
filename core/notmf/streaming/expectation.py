"""How far the newest step's readings lie from what was forecast for them."""

from dataclasses import replace

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import Step
from notmf.records import record
from notmf.streaming.intervals import Calibration, spread
from notmf.streaming.issued import SCORED_LEVEL
from notmf.streaming.memory import Memory
from notmf.streaming.passes import in_passes
from notmf.streaming.projection import Projection
from notmf.streaming.recall import LEAST_SPEED, Recall


@record
class Expectation:
    """The forecast for the newest step, left unfinished until someone asks for it.

    It lacks only the sums of each segment. The memory has those, as it stops short of that step.
    """

    origin: int
    segments: int
    projection: Projection
    offsets: Floats  # the ends of the interval, in spreads
    typical_speed: float
    typical_scatter: float

    @staticmethod
    def of(
        projection: Projection, calibration: Calibration, memory: Memory, origin: int, segments: int
    ) -> "Expectation":
        offsets = calibration.offsets(SCORED_LEVEL, projection.steps - origin).ravel()
        typical = memory.typical_speed, memory.typical_scatter
        return Expectation(origin, segments, projection, offsets, *typical)

    def surprises(self, step: Step, memory: Memory) -> Floats:
        """Rows of forecast, lower, upper, and the miss in multiples of the way to that bound."""
        memory = replace(
            memory, typical_speed=self.typical_speed, typical_scatter=self.typical_scatter
        )
        leads = self.projection.steps - self.origin

        def outlook(segments: Ints) -> list[Floats]:
            recall = Recall(memory, segments, self.origin)
            return [self.projection.speeds(recall), spread(recall, leads)]

        foreseen = step.segments < self.segments
        speeds, spreads = foreseen * in_passes(outlook, step.segments, (2, 1))[:, 0]
        below, above = self.offsets.tolist()
        miss = step.speeds - speeds
        way = spreads * np.where(miss < 0, max(-below, 0.5), max(above, 0.5))
        score = np.divide(np.abs(miss), way, out=np.zeros_like(way), where=way > 0)
        lower, upper = speeds + below * spreads, speeds + above * spreads
        return np.array([speeds, lower.clip(LEAST_SPEED), upper, score])
