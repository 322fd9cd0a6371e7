"""Which steps get a column of X.

Every step does, but for long silences: those are shortened by whole seasons. The seasons stay in
phase, and an outage of months or one mistyped year costs no more than a fortnight would.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from notmf.arrays import Ints
from notmf.factorization.hyperparameters import Hyperparameters

_SHORTEST_PERIOD = 168


def steps_after(previous: int, step: int, hyper: Hyperparameters) -> Ints:
    """The columns that lead from `previous` up to and including `step`."""
    season = max(hyper.season, 1)
    period = season * -(-_SHORTEST_PERIOD // season)
    gap = step - previous
    return np.arange(step - min(gap, period + gap % period), step) + 1


def steps_through(held: Iterable[int], hyper: Hyperparameters) -> Ints:
    """The newest `window` columns of the timeline through the steps that hold data."""
    ordered = sorted(held)
    runs = [steps_after(previous, step, hyper) for previous, step in pairwise(ordered)]
    return np.concatenate([np.array(ordered[:1]), *runs])[-(hyper.window or 0) :]
