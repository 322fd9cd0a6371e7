"""What breaks the routine. Each function gives the share of its speed that a segment loses."""

import numpy as np
from numpy.typing import NDArray

from notmf_service.simulation.chance import Chance
from notmf_service.simulation.rhythm import WEEK, demand
from notmf_service.simulation.streets import Streets

_ROADWORKS_PER_SEGMENT_WEEK = 0.008
_LONGEST_ROADWORKS_WEEKS = 4
_INCIDENTS_PER_SEGMENT_HOUR = 5e-4
_LONGEST_INCIDENT_HOURS = 5
_QUEUE_LINKS = 3
_QUEUE_FADE = 0.65


def roadworks(streets: Streets, chance: Chance, hour: int) -> NDArray[np.float32]:
    """Works begin at any hour and last from three days to four weeks."""
    loss = np.zeros(len(streets), np.float32)
    for week in range(hour // WEEK - _LONGEST_ROADWORKS_WEEKS, hour // WEEK + 1):
        rng = chance.of("roadworks", week)
        count = rng.poisson(_ROADWORKS_PER_SEGMENT_WEEK * len(streets))
        sites = rng.integers(len(streets), size=count)
        age = hour - WEEK * week - rng.integers(WEEK, size=count)
        active = (age >= 0) & (age < rng.integers(72, _LONGEST_ROADWORKS_WEEKS * WEEK, count))
        np.maximum.at(loss, sites, active * rng.uniform(0.15, 0.45, count))
    return loss


def incidents(streets: Streets, chance: Chance, hour: int) -> NDArray[np.float32]:
    """Incidents are likelier in heavy traffic, clear over hours, and back traffic up."""
    loss = np.zeros(len(streets), np.float32)
    for age in range(_LONGEST_INCIDENT_HOURS):
        rng = chance.of("incidents", hour - age)
        risk = _INCIDENTS_PER_SEGMENT_HOUR * (0.2 + sum(demand(hour - age)))
        count = rng.poisson(risk * len(streets))
        sites = rng.integers(len(streets), size=count)
        duration = rng.uniform(1.5, _LONGEST_INCIDENT_HOURS, count)
        np.maximum.at(loss, sites, rng.uniform(0.45, 0.8, count) * (1 - (age / duration) ** 2))
    for _ in range(_QUEUE_LINKS):
        blocked = np.flatnonzero(loss > 0)
        at_junction = np.zeros(len(streets.junctions), np.float32)
        np.maximum.at(at_junction, streets.start[blocked], loss[blocked])
        loss = np.maximum(loss, _QUEUE_FADE * at_junction[streets.end])
    return loss
