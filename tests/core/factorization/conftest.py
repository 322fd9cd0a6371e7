from dataclasses import dataclass

import numpy as np
import pytest

from reference.dense_notmf import Data, DenseNoTMF

DIFFERENCING = {
    "none": {"season": 0},
    "first": {"season": 1},
    "seasonal": {"season": 7},
    "season-below-order": {"season": 2},
    "first-by-flag": {"season": 0, "first_difference": True},
    "second": {"season": 1, "first_difference": True},
    "seasonal-and-first": {"season": 7, "first_difference": True},
}


@dataclass(frozen=True)
class Problem:
    """Random speeds and factors, in the paper's orientation."""

    settings: dict
    speeds: np.ndarray
    W: np.ndarray
    X: np.ndarray
    A: np.ndarray

    @property
    def oracle(self):
        return DenseNoTMF(**self.settings)

    @property
    def data(self):
        return Data.from_nans(self.speeds)


@pytest.fixture(params=enumerate(DIFFERENCING.values()), ids=list(DIFFERENCING))
def problem(request):
    """One for each kind of differencing, each with a silent segment and a silent step."""
    seed, differencing = request.param
    rng = np.random.default_rng(seed)
    segments, steps, rank, order = 14, 45, 2 + seed % 2, 3
    speeds = rng.uniform(10, 60, (segments, steps))
    speeds[rng.random(speeds.shape) < 0.4] = np.nan
    speeds[3] = speeds[:, 20] = np.nan
    weights = {"gamma": rng.uniform(0.5, 4), "rho": rng.uniform(0.5, 4)}
    return Problem(
        settings={"rank": rank, "order": order, **weights, **differencing},
        speeds=speeds,
        W=rng.standard_normal((rank, segments)),
        X=rng.standard_normal((rank, steps)),
        A=0.2 * rng.standard_normal((rank, order * rank)),
    )
