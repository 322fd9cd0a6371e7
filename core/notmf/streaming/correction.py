"""The adaptive model's last word: a ridge regression on the clues, learned online for each lead."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from notmf.arrays import Floats, Ints
from notmf.records import record
from notmf.streaming.clues import GATES, SIGNALS, Clues
from notmf.streaming.leads import interpolation

_TERMS = GATES * SIGNALS
# A gate has to earn its effect: with few readings, only the plain signals get weight.
_RIDGE = np.repeat([30.0] + [200.0] * (GATES - 1), SIGNALS)
_HALF_LIFE_LESSONS = 4 * 168
_FADE_DAYS = 3  # the half-life of the correction, beyond the longest lead that is learned


@record
class Correction:
    leads: Ints
    normals: tuple[Floats, ...]  # for each lead, Z'Z with Z'y as a last row

    @staticmethod
    def untaught(leads: Ints) -> "Correction":
        return Correction(leads, (np.zeros((_TERMS + 1, _TERMS), np.float32),) * len(leads))

    def forecast(self, clues: Clues, leads: Ints) -> Floats:
        """Speeds as leads x segments."""
        day = self.leads[-1]
        fading = 0.5 ** ((leads - day).clip(0) / (_FADE_DAYS * day))
        weights = (fading[:, None] * interpolation(self.leads, leads)) @ self._weights
        by_gate = weights.astype(np.float32).reshape(-1, GATES, SIGNALS) @ clues.signals.swapaxes(
            0, 1
        )
        speeds = clues.usual + clues.scatter * np.einsum("lgn,gn->ln", by_gate, clues.gates)
        bounded: Floats = speeds.clip(0.05 * clues.usual, _ceiling(clues.usual, clues.scatter))
        return bounded

    def learning(self, lead: int, lesson: Floats, truth: Floats) -> "Correction":
        """Learn from some columns of `lesson(...)`, now that their speeds are known."""
        (usual, scatter), gates, signals = lesson[:2], lesson[2 : 2 + GATES], lesson[2 + GATES :]
        terms = (gates[:, None] * signals).reshape(_TERMS, -1)
        error = (np.minimum(truth, _ceiling(usual, scatter)) - usual) / scatter
        # Halfway between counting errors in speed, as RMSE does, and in each segment's scatter.
        weight = scatter / np.median(scatter)
        news = np.vstack([terms, error.astype(np.float32)]) @ (weight * terms).T
        index = int(self.leads.searchsorted(lead))
        normals = list(self.normals)
        normals[index] = 0.5 ** (1 / _HALF_LIFE_LESSONS) * normals[index] + news
        return replace(self, normals=tuple(normals))

    @cached_property
    def _weights(self) -> Floats:
        solved = []
        for normal in self.normals:
            # The relative part keeps the matrix positive definite through single-precision sums.
            ridged = normal[:-1] + np.diag(_RIDGE + 0.01 * normal.diagonal())
            solved.append(linalg.lapack.dposv(ridged, normal[-1])[1])
        return np.array(solved)


def lesson(clues: Clues, index: int) -> Floats:
    """All that `learning` needs of one lead's clues, with a column for each segment."""
    return np.vstack([clues.usual[index], clues.scatter, clues.gates, clues.signals[:, index]])


def _ceiling(usual: Floats, scatter: Floats) -> Floats:
    return np.maximum(2 * usual, usual + 8 * scatter)
