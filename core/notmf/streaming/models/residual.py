"""A ridge regression of the residual on the features, learned online for each lead."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from notmf.arrays import Floats, Ints, interpolation
from notmf.streaming.features.baselines import MIN_SPEED
from notmf.streaming.features.residual import FEATURES, INTERACTIONS

_RIDGE, _INTERACTION_RIDGE = 30.0, 200.0  # with few readings, only the plain features get weight
_HALF_LIFE_UPDATES = 4 * 168
_UPDATES_PER_SOLVE = 4  # After many updates, a single one hardly moves the weights.
_LEAST_SCALE = 0.4  # times the median scale
_FADE_DAYS = 3  # the half-life of the weights, beyond the longest lead that is learned
_SMALL_PRODUCT = 5000  # Up to this many segments, BLAS does not copy its operands first.


class Inputs(NamedTuple):
    baseline: Floats  # (leads, segments)
    scale: Floats  # (segments,)
    interactions: Floats  # (interactions, segments)
    features: Floats  # (leads, features, segments)

    def predict(self, weights: Floats) -> Floats:
        """Speeds as leads x segments, from weights as (leads, interactions, features)."""
        baseline, speeds = self.baseline, np.empty_like(self.baseline)
        for first in range(0, baseline.shape[1], _SMALL_PRODUCT):
            some = np.s_[..., first : first + _SMALL_PRODUCT]
            terms = weights @ self.features[some]
            np.einsum("lin,in->ln", terms, self.interactions[some], out=speeds[some])
        speeds += baseline
        np.minimum(speeds, _ceiling(baseline, self.scale), out=speeds)
        np.maximum(speeds, 0.05 * baseline, out=speeds)
        return speeds.clip(MIN_SPEED, np.inf, out=speeds)

    def training_rows(self, lead: int) -> Floats:
        """One lead's inputs in one array, with its features in units of the scale."""
        standardized = self.features[lead] / self.scale
        return np.vstack([self.baseline[lead], self.scale, self.interactions, standardized])


@dataclass(frozen=True, eq=False)
class Regression:
    """One lead's weights, and the sums that they are solved from."""

    normal: Floats  # Z'Z, with Z'y as a last row
    weights: Floats
    updates: int = 0

    def partial_fit(self, terms_and_target: Floats) -> "Regression":
        added = (terms_and_target @ terms_and_target.T)[:, :-1]
        normal, updates = 0.5 ** (1 / _HALF_LIFE_UPDATES) * self.normal + added, self.updates + 1
        if updates % min(1 + updates // 12, _UPDATES_PER_SOLVE):
            return Regression(normal, self.weights, updates)
        ridge = np.full(len(self.weights), _INTERACTION_RIDGE)
        ridge[: len(ridge) // len(INTERACTIONS)] = _RIDGE
        # The relative part keeps the matrix positive definite through single-precision sums.
        ridged = normal[:-1] + np.diag(ridge + 0.01 * normal.diagonal())
        return Regression(normal, linalg.lapack.dposv(ridged, normal[-1])[1], updates)


@dataclass(frozen=True, eq=False)
class ResidualModel:
    features: tuple[str, ...]
    leads: Ints
    regressions: tuple[Regression, ...]

    @staticmethod
    def unfitted(leads: Ints) -> "ResidualModel":
        terms = len(INTERACTIONS) * len(FEATURES)
        blank = Regression(np.zeros((terms + 1, terms), np.float32), np.zeros(terms))
        return ResidualModel(tuple(FEATURES), leads, (blank,) * len(leads))

    def weights(self, leads: Ints) -> Floats:
        """As (leads, interactions, features)."""
        day = self.leads[-1]
        fading = 0.5 ** ((leads - day).clip(0) / (_FADE_DAYS * day))
        learned = np.array([regression.weights for regression in self.regressions])
        weights: Floats = (fading[:, None] * interpolation(self.leads, leads)) @ learned
        return weights.astype(np.float32).reshape(len(leads), len(INTERACTIONS), -1)

    def partial_fit(self, lead: int, training_rows: Floats, truth: Floats) -> "ResidualModel":
        """Learn from some columns of `Inputs.training_rows`, now that their speeds are known."""
        baseline, scale = training_rows[:2]
        interactions, features = np.split(training_rows[2:], [len(INTERACTIONS)])
        residual = (np.minimum(truth, _ceiling(baseline, scale)) - baseline) / scale
        # Weigh errors halfway between units of speed, as RMSE does, and each segment's own scale.
        typical = np.median(scale)
        root_weight = np.sqrt(scale / typical)
        # A stuck sensor's scale shrinks toward zero, so its rows could outweigh all the others.
        root_weight *= np.minimum(np.sqrt(scale / (_LEAST_SCALE * typical)), 1)
        rows = np.empty((len(interactions) * len(features) + 1, len(truth)), np.float32)
        terms = rows[:-1].reshape(len(interactions), len(features), -1)
        np.multiply((root_weight * interactions)[:, None], features, out=terms)
        rows[-1] = root_weight * residual
        place, regressions = int(self.leads.searchsorted(lead)), list(self.regressions)
        regressions[place] = regressions[place].partial_fit(rows)
        return replace(self, regressions=tuple(regressions))


def _ceiling(baseline: Floats, scale: Floats) -> Floats:
    return np.maximum(2 * baseline, baseline + 8 * scale)
