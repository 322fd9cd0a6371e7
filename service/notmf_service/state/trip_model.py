"""What a fit has learned from finished trips. `travel/door_to_door.py` puts it to use."""

from typing import Any, NamedTuple

from notmf.backend import Floats


class Scope(NamedTuple):
    """What the trips that were learned from were like, and where they went."""

    low: Floats  # for each trait of a drive
    high: Floats
    centres: Floats  # of the areas, as points in space
    radius: float  # of an area, in metres


class TripModel(NamedTuple):
    scope: Scope
    weights: Floats  # They give the logarithm of a trip's time over its time at typical speeds.
    durations: Floats  # predicted seconds, rising
    quantiles: Floats  # of actual over predicted time, evenly spaced, in a row for each duration
    trips: int
    mae_seconds: float
    unlearned_mae_seconds: float


class TripModels(NamedTuple):
    routes: TripModel | None = None  # for the quickest way between two ends
    paths: TripModel | None = None  # for a path that is given

    @staticmethod
    def stored(models: tuple[Any, ...]) -> "TripModels":
        """From the plain tuples that they were stored as."""
        return TripModels(*(m and TripModel(Scope(*m[0]), *m[1:]) for m in models))
