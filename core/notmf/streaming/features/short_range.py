"""The short-range model's inputs. To add one, add a line to `Panel.rows`: the next fit takes it up.

They describe the last twelve steps of a segment and its neighbours, against a profile at the step's
own resolution. Speeds here are shares of the segment's free-flow speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Bools, Floats, Ints, Picker, zero_for_nan
from notmf.readings import Step

WINDOW = LEADS = 12
PROFILE_UNIT = np.float32(1 / 200)  # so that a share of free flow takes one byte
FASTEST = 1.4

_NEIGHBOUR_WINDOW = 6
_AGES = np.arange(WINDOW)[::-1]


@cache
def _kernel(half_life: float, ago: int = 0) -> Floats:
    weights: Floats = (ago <= _AGES) * 0.5 ** ((_AGES - ago).clip(0) / half_life)
    return weights.astype(np.float32)


def _cells(table: NDArray[Any], steps: Ints, columns: Ints) -> NDArray[Any]:
    """`table[steps, columns]`, but several times quicker where all rows share a run of steps."""
    if steps.shape[-1] == 1:
        return np.take(table[steps.flat[0] : steps.flat[-1] + 1], columns, axis=1)
    return np.asarray(table.take(steps * table.shape[1] + columns))


def _gaps(hidden: Bools) -> Floats:
    return np.where(hidden, np.float32(np.nan), np.float32(0))


class _Window:
    """Residuals up to an origin, as steps x rows with NaN for missing."""

    def __init__(self, residuals: Floats) -> None:
        self.seen = (~np.isnan(residuals)).astype(np.float32)
        self.values: Floats = zero_for_nan(residuals)

    def weight(self, half_life: float) -> Floats:
        return _kernel(half_life)[-len(self.seen) :] @ self.seen

    def mean(self, half_life: float, shrinkage: float, ago: int = 0) -> Floats:
        kernel = _kernel(half_life, ago)[-len(self.seen) :]
        return kernel @ self.values / (kernel @ self.seen + shrinkage)

    def last(self, ago: int = 0) -> Floats:
        """Approximately the newest residual that is at least `ago` steps old, or 0 without one."""
        return self.mean(0.3, 1e-20, ago)


class Rows(NamedTuple):
    """What the neural network is given. The last axis is the row: one segment at one origin."""

    inputs: dict[str, Floats]
    terms: Floats  # (terms, leads, rows): what the network's outputs weigh
    level: Floats  # (leads, rows): the profile plus the last residual; the prediction adds to it

    def stacked(self, names: Sequence[str]) -> Floats:
        rows = self.level.shape[1]
        return np.vstack([self.inputs[name].reshape(-1, rows) for name in names], dtype=np.float32)


@dataclass(frozen=True)
class Panel:
    """Some segments over a run of steps, as steps x columns. Fits and forecasts both read one."""

    speeds: Floats  # NaN for missing
    ends: Floats | None  # the last speed within each step, if readings come more often than steps
    weekly: NDArray[np.uint8]  # the profile, by weekday
    daily: NDArray[np.uint8]  # the profile of any day
    phase: Floats  # for each step, the share of its day that has gone
    resting: Bools  # for each step
    noise: Floats  # (2, columns): the size of its residuals, and their autocorrelation

    def as_neighbours(self, origins: Ints, columns: Ints, hidden: Bools | None = None) -> Floats:
        """The values that describe each of `columns` as a neighbour, along a new first axis."""
        past = (origins - _AGES[-_NEIGHBOUR_WINDOW:, None])[:, None]
        profile = PROFILE_UNIT * _cells(self.weekly, past, columns)
        residuals = _cells(self.speeds, past, columns) - profile
        if hidden is not None:
            residuals += _gaps(hidden)[-_NEIGHBOUR_WINDOW:, None]
        window = _Window(residuals.reshape(_NEIGHBOUR_WINDOW, -1))
        last, drift = window.last(), self._drift(origins, columns).ravel()
        level, changes = profile[-1].ravel() + last, [last - window.last(k) for k in (1, 3)]
        told = last, level, window.mean(1.5, 0.2), window.weight(1.5), drift, *changes
        return np.reshape(told, (len(told), *columns.shape))

    def rows(
        self,
        origins: Ints,
        columns: Ints,
        neighbours: Floats,
        strengths: Floats,
        hidden: Bools | None = None,
    ) -> Rows:
        """The inputs for each of `columns`, at an origin of its own or all at the same one.

        `neighbours` comes from `as_neighbours`. `hidden`, as `WINDOW` x rows, marks the steps of
        each row's window to treat as having no reading.
        """
        past, ahead = origins - _AGES[:, None], origins + np.arange(1, LEADS + 1)[:, None]
        profile, daily = (
            PROFILE_UNIT * _cells(self.weekly, past, columns),
            PROFILE_UNIT * _cells(self.daily, past[-1:], columns)[0],
        )
        residuals = _cells(self.speeds, past, columns) - profile
        own, now = _Window(residuals if hidden is None else residuals + _gaps(hidden)), profile[-1]
        last, usual = own.last(), own.mean(12, 1)
        change = PROFILE_UNIT * _cells(self.weekly, ahead, columns) - now
        daily_change = PROFILE_UNIT * _cells(self.daily, ahead, columns) - daily
        pairs = own.seen[1:] * own.seen[:-1]
        their_last, their_level, their_mean, their_coverage, their_drift = neighbours[:5]
        drift, angle = self._drift(origins, columns), 2 * np.pi * self.phase[origins]
        clock = np.array([f(k * angle) for k in (1, 2) for f in (np.sin, np.cos)], np.float32)

        # A stored model lists its inputs by these names.
        inputs = {
            "level": now + last,
            "profile": now,
            "last_residual": last,
            "mean_residuals": np.array([own.mean(1.5, 0.2), own.mean(4, 0.5), usual]),
            "changes": np.array([now + last - profile[-1 - k] - own.last(k) for k in (1, 2, 3, 6)]),
            "volatility": np.sqrt(_Window(np.square(own.values - usual) * own.seen).mean(4, 0.5)),
            "jitter": (np.abs(np.diff(own.values, axis=0)) * pairs).sum(0) / (pairs.sum(0) + 0.5),
            "recency": own.weight(0.3) ** 0.05,
            "coverage": own.weight(12),
            "profile_changes": change[[0, 2, 5, 11]],
            "daily_profile": np.array([daily - now, daily_change[5]]),
            "time_of_day": np.broadcast_to(clock, (len(clock), len(now))),
            "resting": np.broadcast_to(self.resting[origins], now.shape),
            "noise": self.noise.take(columns, axis=1),
            "drift": np.array([drift, their_drift.mean(axis=0)]),
            "neighbour_residuals": their_last,
            "neighbour_levels": their_level - now - last,
            "neighbour_changes": neighbours[5:],
            "neighbour_coverage": their_coverage,
            "neighbour_strengths": strengths,
        }
        constant = np.float32(0.1)
        terms = (
            last,
            change,
            daily_change - change,
            usual - last,
            their_mean.mean(axis=0) - last,
            drift,
            constant,
        )
        return Rows(inputs, np.array(np.broadcast_arrays(*terms)), now + last + change)

    def _drift(self, origins: Ints, columns: Ints) -> Floats:
        """How far the newest step ended above its mean."""
        if self.ends is None:
            return np.zeros(columns.shape, np.float32)
        return zero_for_nan(self.ends[origins, columns] - self.speeds[origins, columns])


def shares(steps: Sequence[Step], pick: Picker, free_flow: Floats) -> tuple[Floats, Floats | None]:
    """A `Panel`'s speeds and ends, as shares of each segment's free-flow speed."""

    def relative(speeds: list[Floats]) -> Floats:
        table = np.array(speeds, np.float32)
        table /= np.where(free_flow > 0, free_flow, np.nan)
        return table.clip(-np.inf, FASTEST, out=table)

    speeds = relative([step.at(pick) for step in steps])
    has_ends = any(step.ends is not None for step in steps)
    return speeds, relative([step.at_end().at(pick) for step in steps]) if has_ends else None
