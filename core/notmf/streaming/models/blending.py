"""How much each candidate forecast counts at each lead, by its errors out of sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from notmf.arrays import Floats, Ints, interpolation

CANDIDATES = "last", "level", "short_range"
"""Each is taken as its difference from the base forecast: the residual model's, or the profile.

`last` repeats the last reading, and `level` carries its residual along the baseline.
"""

_HALF_LIFE_DAYS = 5
_LAST_REACH_HOURS = 6
_CHANCE_READINGS = 25  # By chance alone, fitted weights gain about this many readings' worth.
_PRIOR_READINGS = 5
_PRIOR_HALF_LIFE_HOURS = 3  # Until errors are known, the last reading's weight halves this fast.


@dataclass(frozen=True, eq=False)
class Blend:
    leads: Ints
    moments: Floats  # for each lead, sums of products of the candidates, the base's error and 1

    @staticmethod
    def blank(leads: Ints) -> "Blend":
        return Blend(leads, np.zeros((len(leads), len(CANDIDATES) + 2, len(CANDIDATES) + 2)))

    def partial_fit(self, lead: int, differences: Floats, base_error: Floats) -> "Blend":
        rows = np.vstack([differences, base_error, np.ones_like(base_error)], dtype=float)
        place, moments = self.leads.searchsorted(lead), self.moments.copy()
        moments[place] *= 0.5 ** (1 / (_HALF_LIFE_DAYS * self.leads[-1]))
        moments[place] += rows @ rows.T
        return replace(self, moments=moments)

    def weights(self, leads: Ints) -> Floats:
        """As (candidates, leads). No weight is negative, and the base gets 1 less their sum."""
        weights: Floats = (interpolation(self.leads, leads) @ self._solved).T
        return weights.astype(np.float32)

    def without(self, candidate: str) -> "Blend":
        moments, place = self.moments.copy(), CANDIDATES.index(candidate)
        moments[:, place] = moments[:, :, place] = 0
        return replace(self, moments=moments)

    def gain(self, candidate: str) -> Floats:
        """The share by which it lowers the RMSE at each lead, less what chance could explain."""
        kept = np.sqrt(self._squared_error() / self.without(candidate)._squared_error())
        gain: Floats = 1 - kept - _CHANCE_READINGS / self.moments[:, -1, -1].clip(1)
        return gain

    def _squared_error(self) -> Floats:
        error = np.hstack([-self._solved, np.tile([1, 0], (len(self.leads), 1))])
        total: Floats = np.einsum("li,lij,lj->l", error, self.moments, error).clip(1e-12)
        return total

    @cached_property
    def _solved(self) -> Floats:
        priors = np.zeros((len(self.leads), len(CANDIDATES)))
        hours = 24 * self.leads / self.leads[-1]
        priors[:, CANDIDATES.index("last")] = 0.5 ** (hours / _PRIOR_HALF_LIFE_HOURS)
        # The last reading is not used far ahead. It would look good a whole day ahead, at the same
        # time of day, and the leads interpolated in between would wrongly inherit that weight.
        is_far = hours > _LAST_REACH_HOURS
        priors[is_far] = 0
        far = self.without("last").without("level").moments
        moments = np.where(is_far[:, None, None], far, self.moments)
        return _on_the_simplex(moments, priors)


def _on_the_simplex(moments: Floats, priors: Floats) -> Floats:
    """Least squares for each lead, with a ridge toward its prior."""
    count, weights = len(CANDIDATES), priors.copy()
    tested = np.flatnonzero(moments[:, count, count] > 0)
    unit = moments[tested] / moments[tested, count, count, None, None]
    ridge = _PRIOR_READINGS / moments[tested, -1, -1, None, None]
    roots = np.linalg.cholesky(unit[:, :count, :count] + ridge * np.eye(count))
    targets = np.linalg.solve(roots, unit[:, :count, count, None] + ridge * priors[tested, :, None])
    system = np.zeros((count + 1, count + 1))
    for lead, root, target in zip(tested, roots, targets, strict=True):
        # A heavily weighted last row makes the weights, with the base's, add up to 1.
        heavy = 1000 * np.abs(root).max()
        system[:count, :count], system[count] = root.T, heavy
        weights[lead] = nnls(system, np.append(target, heavy))[0][:count]
    return weights
