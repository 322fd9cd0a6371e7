"""How much longer real trips take than a drive at the roads' speeds, by a learned model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from notmf.backend import Bools, Floats, Ints, Stream
from notmf_service.state.trip_model import Scope, TripModel
from notmf_service.travel.driving import CRAWL

_HOURS_APART, _HOURS_WIDE = 2, 1.5  # The effect of the clock is a sum of such bell curves.
_OUTSIDE = 0.05  # Where the areas together weigh less than this, their effects fade.
_LEAST_RANGE = 0.1
_MOST_RATIO = 10


@dataclass(frozen=True)
class Drive:
    """A path at its typical speeds, in each of some steps. Results have a row for each step."""

    starts: Floats  # of the segments, as points in space, which are NaN where there is no line
    ends: Floats
    lengths: Floats
    speeds: Floats  # segments x steps
    coverage: Floats  # for each segment, the share of steps in which it has a reading
    hours: Floats  # This and the next are what `place_in_week` gives.
    is_rest_day: Bools

    @cached_property
    def seconds(self) -> Floats:
        seconds: Floats = self._by_segment.sum(axis=0)
        return seconds

    @cached_property
    def middles(self) -> Floats:
        return (self.starts + self.ends) / 2

    @cached_property
    def traits(self) -> Floats:
        """Its time, speed, directness, turns, junctions, coverage and slowest segment."""
        starts, ends = self.starts, self.ends
        headings = np.nan_to_num(ends - starts)
        headings /= np.linalg.norm(headings, axis=1, keepdims=True).clip(1e-9)
        right_angles = np.square(np.diff(headings, axis=0)).sum() / 2
        metres, seconds = max(self.lengths.sum(), 1), self.seconds.clip(1)
        return np.column_stack(
            [
                np.log(seconds),
                np.log(metres / seconds),
                np.full_like(seconds, np.fmin(np.linalg.norm(ends[-1] - starts[0]) / metres, 1)),
                60 * right_angles / seconds,
                60 * len(self.lengths) / seconds,
                np.sqrt(self.coverage) @ self._shares,
                self._shares.max(axis=0),
            ]
        )

    def inputs(self, scope: Scope) -> list[Floats]:
        """The model's inputs in four groups: its traits, the time of day and of week, and areas.

        A drive beyond the range of the sample counts as one at its edge.
        """
        traits = 2 * self.traits.clip(scope.low, scope.high) - scope.low - scope.high
        traits /= (scope.high - scope.low).clip(_LEAST_RANGE)
        of_day, rests = _bells(self.hours, 24), self.is_rest_day[:, None]
        distances = np.nan_to_num(cdist(self.middles, scope.centres), nan=np.inf)
        areas = np.exp(-np.square(distances / scope.radius) / 2)
        areas /= areas.sum(axis=1, keepdims=True) + _OUTSIDE
        at_the_ends = areas[[0, -1]].reshape(1, -1).repeat(len(traits), axis=0)
        return [
            np.hstack([np.ones((len(traits), 1)), traits, traits[:, :2] ** 2]),
            np.hstack([of_day * rests, of_day * ~rests]),
            _bells(self.hours, 168),
            np.hstack([at_the_ends, self._shares.T @ areas]),
        ]

    @cached_property
    def _by_segment(self) -> Floats:
        seconds: Floats = self.lengths[:, None] / self.speeds.clip(CRAWL)
        return seconds

    @cached_property
    def _shares(self) -> Floats:
        shares: Floats = self._by_segment / self.seconds.clip(1e-9)
        return shares


def coverage_of(stream: Stream, numbers: Ints) -> Floats:
    """The share of steps in which each segment has a reading. One numbered -1 has none."""
    stats = stream.stats(numbers.clip(0))
    return np.where(numbers < 0, 0, stats.readings / max(stats.running.steps, 1)).clip(0, 1)


def place_in_week(stream: Stream, steps: Ints) -> tuple[Floats, Bools]:
    """The hour of the week in the middle of each step, and whether its day is one of rest."""
    running = stream.journal.running
    hours = (steps + 0.5) / running.steps_per_hour % 168
    return hours, np.isin(hours // 24, running.rest_days)


def ratios(inputs: Floats, weights: Floats) -> Floats:
    """Real time over the time at the roads' speeds, for each row of inputs."""
    found: Floats = np.exp((inputs @ weights).clip(-np.log(_MOST_RATIO), np.log(_MOST_RATIO)))
    return found


def bounds(model: TripModel, seconds: Floats, level: float) -> tuple[Floats, Floats]:
    """The times between which `level` percent of real trips lie, given their predicted seconds."""
    shares, tails = np.linspace(0, 100, model.quantiles.shape[1]), (50 - level / 2, 50 + level / 2)
    by_duration = np.array([np.interp(tails, shares, row) for row in model.quantiles])
    lower, upper = (np.interp(seconds, model.durations, each) for each in by_duration.T)
    return seconds * lower.clip(max=1), seconds * upper.clip(1)


def is_sound(model: TripModel) -> bool:
    """Whether a stored model gives a time and an interval for a plain drive."""
    point, one = np.zeros((1, 3)), np.ones(1)
    drive = Drive(point, point, one, one[:, None], one, one, one > 0)
    seconds = ratios(np.hstack(drive.inputs(model.scope)), model.weights)
    numbers = *model.scope, model.weights, model.quantiles, *bounds(model, seconds, 90)
    return model.scope.radius > 0 and all(np.isfinite(each).all() for each in numbers)


def _bells(hours: Floats, period: int) -> Floats:
    apart = (hours[:, None] - np.arange(0, period, _HOURS_APART) + period / 2) % period - period / 2
    bells: Floats = np.exp(-np.square(apart / _HOURS_WIDE) / 2)
    return bells
