"""The simulated city, as its readings."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from notmf_service.errors import InvalidInputError
from notmf_service.simulation.chance import Chance
from notmf_service.simulation.coverage import FeedCoverage
from notmf_service.simulation.streets import Streets
from notmf_service.simulation.traffic import Traffic

_MOST_SEGMENTS = 1_000_000


class City:
    """A seeded city, in which the share `missing` of all segment-hours has no reading.

    Hours count on the wall clock from 1970-01-01 00:00, and speeds are in km/h. `missing` only
    hides speeds, so the same city with `missing=0` gives the truth behind every gap.
    """

    def __init__(self, segments: int, *, seed: int = 0, missing: float = 0.67) -> None:
        if not 1 <= segments <= _MOST_SEGMENTS:
            raise InvalidInputError(f"segments is {segments}; choose from 1 to {_MOST_SEGMENTS:,}")
        if not 0 <= missing < 1:
            raise InvalidInputError(f"missing is {missing}; choose a share from 0 to below 1")
        if seed < 0:
            raise InvalidInputError(f"seed is {seed}; choose 0 or more")
        chance = Chance(seed)
        self.segments = segments
        self._streets = Streets.build(segments, chance.of("streets"))
        self._traffic = Traffic(self._streets, chance)
        self._coverage = FeedCoverage(self._streets, chance, missing=missing)

    def hour(self, index: int) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
        """The segments seen in one hour, in ascending order, and their speeds."""
        seen = self._coverage.seen(index)
        return seen, self._traffic.speeds(index)[seen]

    def true_speeds(self, index: int) -> NDArray[np.float32]:
        """Every segment's speed in one hour, whether or not it has a reading."""
        return self._traffic.speeds(index)

    def matrix(self, start: int, stop: int) -> NDArray[np.float32]:
        """The hours from `start` up to `stop` as segments x hours, with NaN for no reading."""
        hours = range(start, stop)
        by_hour = np.full((len(hours), self.segments), np.nan, np.float32)
        for row, index in zip(by_hour, hours, strict=True):
            seen, speeds = self.hour(index)
            row[seen] = speeds
        return np.ascontiguousarray(by_hour.T)

    def frame(self, start: int, stop: int) -> pl.DataFrame:
        """The same hours as rows of `segment_id`, `timestamp` (with no offset) and `speed`."""
        by_hour = self.matrix(start, stop).T
        hours, seen = np.nonzero(~np.isnan(by_hour))
        return pl.DataFrame(
            {
                "segment_id": pl.Series(seen).cast(pl.String),
                "timestamp": (start + hours).astype("datetime64[h]").astype("datetime64[us]"),
                "speed": by_hour[hours, seen],
            }
        )

    def streets(self) -> pl.DataFrame:
        """Each segment's id, name, road class, free-flow speed and end points in degrees."""
        return self._streets.table()
