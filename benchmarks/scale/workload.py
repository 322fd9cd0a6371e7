"""The simulated city at the paper's sizes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from notmf_service.simulation import City

CITIES = {"new-york": (98_210, 0.67), "seattle": (63_490, 0.87)}  # segments, share missing
HOURS = 1_512
FIRST_HOUR = 473_370  # 2024-01-01 18:00, so that the last hour is a rush hour with many readings


@dataclass(frozen=True)
class Workload:
    city: City
    speeds: NDArray[np.float32]  # segments x hours, with NaN for no reading

    @classmethod
    def simulated(cls, segments: int, hours: int, missing: float) -> Self:
        city = City(segments, missing=missing)
        by_hour = np.full((hours, segments), np.nan, np.float32)
        # `City.matrix` would copy this, which a million segments leave no room for.
        for hour, row in enumerate(by_hour, FIRST_HOUR):
            seen, speeds = city.hour(hour)
            row[seen] = speeds
        return cls(city, by_hour.T)

    @property
    def hours(self) -> int:
        return self.speeds.shape[1]

    def __str__(self) -> str:
        readings = [np.count_nonzero(~np.isnan(hour)) for hour in self.speeds.T]
        return (
            f"{self.city.segments:,} segments x {self.hours:,} hours, "
            f"{sum(readings):,} readings, {readings[-1]:,} in the last hour"
        )
