"""All that the X-equation needs to know of the readings (the paper's Lemma 2)."""

from collections.abc import Sequence

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import Step
from notmf.records import record

_IN_CACHE = 2048  # rows of w


@record
class Evidence:
    """S_t = sum w_n w_n' and b_t = sum w_n y_nt, over the segments seen at each step t."""

    gram: Floats  # (T, R, R)
    moment: Floats  # (T, R)

    @staticmethod
    def none(steps: int, rank: int) -> "Evidence":
        return Evidence(np.zeros((steps, rank, rank)), np.zeros((steps, rank)))

    @staticmethod
    def of(w: Floats, steps: Sequence[Step]) -> "Evidence":
        """O(readings x R^2). Segments that `w` has no row for are passed over."""
        evidence = Evidence.none(len(steps), w.shape[1])
        for t, step in enumerate(steps):
            known = int(step.segments.searchsorted(np.int32(len(w))))
            for first in range(0, known, _IN_CACHE):
                some = slice(first, min(first + _IN_CACHE, known))
                seen = w.take(step.segments[some], axis=0, mode="clip").astype(float, copy=False)
                evidence.gram[t] += seen.T @ seen
                evidence.moment[t] += step.speeds[some] @ seen
        return evidence

    @staticmethod
    def joined(*runs: "Evidence") -> "Evidence":
        """Runs of steps, one after the other."""
        return Evidence(
            np.concatenate([run.gram for run in runs]), np.concatenate([run.moment for run in runs])
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        """The same steps, as seen by two disjoint sets of segments."""
        return Evidence(self.gram + other.gram, self.moment + other.moment)

    def __getitem__(self, steps: slice) -> "Evidence":
        return Evidence(self.gram[steps], self.moment[steps])

    def replacing(self, steps: Ints, new: "Evidence") -> "Evidence":
        gram, moment = self.gram.copy(), self.moment.copy()
        gram[steps], moment[steps] = new.gram, new.moment
        return Evidence(gram, moment)
