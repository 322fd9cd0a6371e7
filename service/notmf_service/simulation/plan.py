"""The town plan: a bent lattice of junctions, with a river, a ring road and radial avenues."""

from dataclasses import dataclass
from enum import IntEnum
from math import ceil, pi, sqrt

import numpy as np
from numpy.typing import NDArray

# A point is a complex number: blocks east of the centre, plus i times blocks north.
Points = NDArray[np.complex128]
Indices = NDArray[np.int64]

_ARTERIAL_EVERY = 8
_AVENUES = 5


class RoadClass(IntEnum):
    RING = 0
    ARTERIAL = 1
    COLLECTOR = 2
    LOCAL = 3


@dataclass(frozen=True)
class Plan:
    """Two-way links between junctions, from the centre outward. A street is a run of links."""

    junctions: Points
    ends: Indices  # links x 2
    road_class: Indices
    street: Indices


def draw_plan(links: int, rng: np.random.Generator) -> Plan:
    """Lay out more town than is needed, and keep the links nearest to its centre."""
    radius = sqrt(links / (1.6 * pi)) + 1
    reach = ceil(1.35 * radius) + 3
    axis = np.arange(-reach, reach + 1)
    junctions = (axis[None, :] + 1j * axis[:, None]).ravel()
    river = -round(0.2 * radius) - 0.5

    routes = []
    for street, (road_class, curve) in enumerate(_main_roads(radius, rng)):
        nearest = np.rint(curve + reach * (1 + 1j))
        passed = (nearest.imag * len(axis) + nearest.real).astype(np.int64)
        junctions[passed] = curve
        routes.append(_link(passed[:-1], passed[1:], road_class, street))
    table = np.concatenate([*routes, _grid(axis, river, len(routes), rng)])
    table = table[_distinct(table[:, :2])]

    middle = junctions[table[:, :2]].mean(axis=1)
    lobes = 1 + 0.1 * np.cos(3 * np.angle(middle) + rng.uniform(0, 2 * pi))
    ribbon = np.array([0.7, 0.88, 0.96, 1.0])[table[:, 2]]  # big roads outrun the built-up area
    table = table[np.argsort(np.abs(middle) * lobes * ribbon, kind="stable")[:links]]
    return Plan(_bend(junctions, radius, river, rng), table[:, :2], table[:, 2], table[:, 3])


def _main_roads(radius: float, rng: np.random.Generator) -> list[tuple[RoadClass, Points]]:
    """The ring and the avenues, each as points about a block apart."""
    ring = 0.68 * radius * np.exp(1j * np.linspace(0, 2 * pi, ceil(4 * radius)))
    outward = np.arange(0.15 * radius, 1.35 * radius, 1.1)
    bearings = 2 * pi * (np.arange(_AVENUES) + rng.uniform(0.3, 0.7, _AVENUES)) / _AVENUES
    avenues = [(RoadClass.ARTERIAL, outward * np.exp(1j * bearing)) for bearing in bearings]
    return [(RoadClass.RING, ring), *avenues]


def _grid(axis: Indices, river: float, first_street: int, rng: np.random.Generator) -> Indices:
    """The lattice's links. Side streets have gaps, and only arterials bridge the river."""
    side = len(axis)
    junction = np.arange(side * side).reshape(side, side)
    line_class = np.select(
        [axis % _ARTERIAL_EVERY == 0, axis % (_ARTERIAL_EVERY // 2) == 0],
        [RoadClass.ARTERIAL, RoadClass.COLLECTOR],
        RoadClass.LOCAL,
    )[:, None]
    street = first_street + np.arange(side)[:, None]
    eastward = _link(junction[:, :-1], junction[:, 1:], line_class, street)
    northward = _link(junction.T[:, :-1], junction.T[:, 1:], line_class, street + side)
    table = np.concatenate([eastward, northward])
    north_bank = axis[table[:, :2] // side] > river
    unbridged = (north_bank[:, 0] != north_bank[:, 1]) & (table[:, 2] > RoadClass.ARTERIAL)
    gap = (table[:, 2] == RoadClass.LOCAL) & (rng.random(len(table)) < 0.22)
    built: Indices = table[~(unbridged | gap)]
    return built


def _link(
    start: Indices, end: Indices, road_class: Indices | int, street: Indices | int
) -> Indices:
    """A table with the columns start, end, road class and street."""
    return np.stack(np.broadcast_arrays(start, end, road_class, street), axis=-1).reshape(-1, 4)


def _distinct(ends: Indices) -> Indices:
    """The first link between each pair of different junctions."""
    _, first = np.unique(ends.min(axis=1) << 32 | ends.max(axis=1), return_index=True)
    distinct: Indices = first[ends[first, 0] != ends[first, 1]]
    return distinct


def _bend(junctions: Points, radius: float, river: float, rng: np.random.Generator) -> Points:
    """Open the river, let the banks follow its meanders, and take the ruler out of the rest."""
    inland = junctions.imag - river
    meander = 0.11 * radius * np.sin(4.5 * junctions.real / radius + rng.uniform(0, 2 * pi))
    bank = np.sign(inland) * (0.3 + 0.02 * radius)
    bent: Points = junctions + 1j * (bank + meander * np.exp(-np.abs(inland) / (0.35 * radius)))
    for wavelength in np.geomspace(9, max(2.5 * radius, 9), 7):
        heading, push, phase = rng.uniform(0, 2 * pi, 3)
        along = (bent * np.exp(1j * heading)).real
        bent += 0.022 * wavelength * np.exp(1j * push) * np.sin(2 * pi * along / wavelength + phase)
    bent += 0.06 * rng.standard_normal(2 * len(bent)).view(np.complex128)
    bent *= (1 + 0.25 * np.abs(bent) / radius) * np.exp(1j * rng.uniform(-0.4, 0.4))
    return bent
