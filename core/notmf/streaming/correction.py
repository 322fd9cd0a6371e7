"""The adaptive model's last word: a ridge regression on the clues, learned online for each lead."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from notmf.arrays import Floats, Ints
from notmf.records import record
from notmf.streaming.clues import GATES, SIGNALS, Clues
from notmf.streaming.leads import interpolation
from notmf.streaming.recall import LEAST_SPEED

_TERMS = GATES * SIGNALS
# A gate has to earn its effect: with few readings, only the plain signals get weight.
_RIDGE = np.repeat([30.0] + [200.0] * (GATES - 1), SIGNALS)
_HALF_LIFE_LESSONS = 4 * 168
_LESSONS_PER_SOLVE = 4  # once it has had many, a single lesson hardly moves the weights
_FADE_DAYS = 3  # the half-life of the correction, beyond the longest lead that is learned
_SMALL_PRODUCT = 5000  # segments; for this few, BLAS does not copy its operands first


@record
class Regression:
    """One lead's weights, and the sums that they are solved from."""

    normal: Floats  # Z'Z, with Z'y as a last row
    weights: Floats
    lessons: int = 0

    def learning(self, news: Floats) -> "Regression":
        normal, lessons = 0.5 ** (1 / _HALF_LIFE_LESSONS) * self.normal + news, self.lessons + 1
        if lessons % min(1 + lessons // 12, _LESSONS_PER_SOLVE):
            return Regression(normal, self.weights, lessons)
        # The relative part keeps the matrix positive definite through single-precision sums.
        ridged = normal[:-1] + np.diag(_RIDGE + 0.01 * normal.diagonal())
        return Regression(normal, linalg.lapack.dposv(ridged, normal[-1])[1], lessons)


@record
class Correction:
    leads: Ints
    regressions: tuple[Regression, ...]

    @staticmethod
    def untaught(leads: Ints) -> "Correction":
        blank = Regression(np.zeros((_TERMS + 1, _TERMS), np.float32), np.zeros(_TERMS))
        return Correction(leads, (blank,) * len(leads))

    def weights(self, leads: Ints) -> Floats:
        """As (leads, GATES, SIGNALS)."""
        day = self.leads[-1]
        fading = 0.5 ** ((leads - day).clip(0) / (_FADE_DAYS * day))
        learned = np.array([regression.weights for regression in self.regressions])
        weights: Floats = (fading[:, None] * interpolation(self.leads, leads)) @ learned
        return weights.astype(np.float32).reshape(-1, GATES, SIGNALS)

    def learning(self, lead: int, lesson: Floats, truth: Floats) -> "Correction":
        """Learn from some columns of `lesson(...)`, now that their speeds are known."""
        (usual, scatter), gates, signals = lesson[:2], lesson[2 : 2 + GATES], lesson[2 + GATES :]
        error = (np.minimum(truth, _ceiling(usual, scatter)) - usual) / scatter
        # Halfway between counting errors in speed, as RMSE does, and in each segment's scatter.
        root_weight = np.sqrt(scatter / np.median(scatter))
        rows = np.empty((_TERMS + 1, len(truth)), np.float32)
        terms = rows[:-1].reshape(GATES, SIGNALS, -1)
        np.multiply((root_weight * gates)[:, None], signals, out=terms)
        rows[-1] = root_weight * error
        news = (rows @ rows.T)[:, :-1]
        index = int(self.leads.searchsorted(lead))
        regressions = list(self.regressions)
        regressions[index] = regressions[index].learning(news)
        return replace(self, regressions=tuple(regressions))


def corrected(clues: Clues, weights: Floats) -> Floats:
    """Speeds as leads x segments."""
    usual, speeds = clues.usual, np.empty_like(clues.usual)
    for first in range(0, usual.shape[1], _SMALL_PRODUCT):
        some = np.s_[..., first : first + _SMALL_PRODUCT]
        np.einsum("lgn,gn->ln", weights @ clues.signals[some], clues.gates[some], out=speeds[some])
    speeds += usual
    np.minimum(speeds, _ceiling(usual, clues.scatter), out=speeds)
    np.maximum(speeds, np.maximum(0.05 * usual, LEAST_SPEED), out=speeds)
    return speeds


def lesson(clues: Clues, index: int) -> Floats:
    """All that `learning` needs of one lead's clues, with signals in each segment's scatter."""
    signals = clues.signals[index] / clues.scatter
    return np.vstack([clues.usual[index], clues.scatter, clues.gates, signals])


def _ceiling(usual: Floats, scatter: Floats) -> Floats:
    return np.maximum(2 * usual, usual + 8 * scatter)
