"""The three methods: `profile` has only the memory, `paper` adds factors, `adaptive` corrects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import History
from notmf.records import record
from notmf.streaming.correction import Correction
from notmf.streaming.factors import Factors
from notmf.streaming.gaps import fill_gaps
from notmf.streaming.projection import Projection
from notmf.streaming.recall import LEAST_SPEED, Recall


@record
class Predictor:
    factors: Factors | None = None
    correction: Correction | None = None

    @property
    def method(self) -> str:
        return "profile" if not self.factors else "adaptive" if self.correction else "paper"

    def projection(self, origin: int, leads: Ints) -> Projection:
        trend = self.factors.trend(leads) if self.factors else None
        weights = self.correction.weights(leads) if self.correction else None
        return Projection(origin + leads, trend, weights)

    def estimate(self, recall: Recall, steps: Sequence[int], readings: Floats) -> Floats:
        """Past speeds. They and the readings are steps x segments."""
        if self.factors and self.correction:
            return fill_gaps(recall, self.factors, steps, readings).clip(LEAST_SPEED)
        speeds = recall.profile(steps)
        if self.factors:
            x, reached = self.factors.past(steps)
            paper = self.factors.dictionary.among(recall.pick).credible_speeds(x, speeds)
            speeds = np.where(reached[:, None], paper, speeds)
        return speeds.clip(LEAST_SPEED)

    def observing(self, readings: History) -> "Predictor":
        """Algorithm 3. A step past the origin moves it, and silence there leaves X to the VAR."""
        if not (factors := self.factors):
            return self
        if (origin := max(readings)) > factors.rolling.steps[-1]:
            factors = factors.advanced(origin)
            if not any(readings.values()):
                return replace(self, factors=factors)
        return replace(self, factors=factors.observing(readings))

    def learning(self, lead: int, lesson: Floats, truth: Floats) -> "Predictor":
        correction = self.correction and self.correction.learning(lead, lesson, truth)
        return replace(self, correction=correction)

    def rewound(self, origin: int) -> "Predictor":
        factors = self.factors and self.factors.rewound(origin)
        return replace(self, factors=factors) if factors else Predictor()
