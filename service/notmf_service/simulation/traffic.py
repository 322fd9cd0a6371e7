"""The speed on every segment in any hour, whether or not anyone measures it."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from notmf_service.simulation.chance import Chance
from notmf_service.simulation.disruptions import incidents, roadworks
from notmf_service.simulation.rhythm import WEEK, demand
from notmf_service.simulation.streets import Streets

_DISTRICTS = 12
_SLOWEST_KMH = 2.0
# By road class: big roads jam hardest, and small ones average few cars, so they are noisiest.
_RUSH_DELAY = np.array([1.0, 0.85, 0.55, 0.3])
_NOISE = np.array([0.04, 0.055, 0.07, 0.09], np.float32)


class Traffic:
    def __init__(self, streets: Streets, chance: Chance) -> None:
        self._streets = streets
        self._chance = chance
        rng = chance.of("traffic")
        places = streets.middle.view(np.float64).reshape(-1, 2)
        self._district = np.asarray(
            KDTree(rng.choice(places, _DISTRICTS)).query(places)[1], np.intp
        )
        inbound = streets.inbound
        by_purpose = np.stack([0.2 + 1.1 * inbound, 1.3 - 1.1 * inbound, 0.6 + streets.centrality])
        proneness = _RUSH_DELAY[streets.road_class] * rng.lognormal(0, 0.3, len(streets))
        self._delay = (by_purpose * proneness * rng.lognormal(0, 0.2, by_purpose.shape)).astype(
            np.float32
        )
        self._noise = _NOISE[streets.road_class]

    def speeds(self, hour: int) -> NDArray[np.float32]:
        """In km/h, one for each segment."""
        streets, chance = self._streets, self._chance
        drift = 0.03 * chance.wander("drift", hour, period=3 * WEEK, size=len(streets))
        noise = self._noise * chance.of("noise", hour).standard_normal(len(streets), np.float32)
        speeds = streets.free_flow * np.exp(drift + noise) / (1 + self._congestion(hour))
        speeds *= (1 - roadworks(streets, chance, hour)) * (1 - incidents(streets, chance, hour))
        floored: NDArray[np.float32] = np.maximum(speeds, _SLOWEST_KMH)
        return floored

    def _congestion(self, hour: int) -> NDArray[np.float32]:
        """Extra travel time, as a share of the free-flow time."""
        day = 0.15 * self._chance.wander("day", hour, period=24, size=1)
        districts = 0.18 * self._chance.wander("districts", hour, period=9, size=_DISTRICTS)
        usual = (np.array(demand(hour), np.float32)[:, None] * self._delay).sum(axis=0)
        congestion: NDArray[np.float32] = usual * np.exp(day + districts)[self._district]
        return congestion
