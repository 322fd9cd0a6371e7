"""W with the units that go with it: the way from readings to factors, and back to speeds."""

from collections.abc import Sequence

import numpy as np

from notmf.arrays import Bools, Floats, Picker
from notmf.factorization.spatial import Block
from notmf.readings import Step
from notmf.records import record

_WILDEST = 8.0  # standard deviations
_CREDIBLE = 0.2, 2.5  # beyond these multiples of the profile, the paper's factors have run away


@record
class Dictionary:
    """speed = center + scale * w'x. The paper's model has no centers and a scale of 1."""

    w: Floats
    determined: Bools  # the segments that the fit saw at least `rank` times
    center: Floats | None
    scale: float

    def among(self, pick: Picker) -> "Loadings":
        return Loadings(self, pick)

    def standardized(self, step: Step) -> Step:
        if self.center is None:
            return step
        standard = (step.speeds - Picker(step.segments)(self.center)) / self.scale
        return Step(step.segments, standard.clip(-_WILDEST, _WILDEST))


class Loadings:
    """The dictionary's entries for some segments. Rows of x give steps x segments."""

    def __init__(self, dictionary: Dictionary, pick: Picker) -> None:
        self._determined = pick(dictionary.determined).astype(np.float32)
        self._w = dictionary.w.take(pick.segments, axis=0, mode="clip").T.astype(np.float32, "C")
        self._w *= dictionary.scale * self._determined
        self._center = 0 if dictionary.center is None else pick(dictionary.center)

    def effect(self, x: Floats) -> Floats:
        """scale * W'x, and 0 for segments that W does not determine."""
        # BLAS has another path for a single row, whose rounding would show now and then.
        rows = x.repeat(2, axis=0) if len(x) == 1 else x
        effect: Floats = (rows.astype(np.float32) @ self._w)[: len(x)]
        return effect

    def departure(self, effect: Floats, baseline: Floats) -> Floats:
        """How far the speeds of that effect are from `baseline`; 0 where W determines none."""
        departure: Floats = effect + self._determined * (self._center - baseline)
        return departure

    def credible_speeds(self, x: Floats, profile: Floats) -> Floats:
        speeds = self._center + self.effect(x)
        credible = (speeds > _CREDIBLE[0] * profile) & (speeds < _CREDIBLE[1] * profile)
        return np.where(credible & (self._determined > 0), speeds, profile)


def standardize(blocks: Sequence[Block]) -> tuple[Floats, float]:
    """In place, take off each segment's mean and divide by one scale for all. Returns both."""
    centers = []
    for block in blocks:
        y = block.speeds
        centers.append(np.bincount(y.indices, y.data, y.shape[1]) / block.counts().clip(1))
        y.data -= centers[-1].astype(y.dtype)[y.indices]
    center = np.concatenate(centers).astype(np.float32)
    variance = sum(block.energy() for block in blocks) / max(sum(b.speeds.nnz for b in blocks), 1)
    scale = max(float(np.sqrt(variance)), 1e-3 * float(center.max())) or 1.0
    for block in blocks:
        np.clip(block.speeds.data / scale, -_WILDEST, _WILDEST, out=block.speeds.data)
    return center, scale
