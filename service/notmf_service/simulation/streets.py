"""The plan as one-way segments, with names, coordinates and free-flow speeds."""

from dataclasses import dataclass
from itertools import product
from math import cos, radians
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from notmf_service.simulation.plan import Indices, Points, RoadClass, draw_plan

# Open ocean, so that no map lays the invented streets over real ones.
_CENTRE_LON, _CENTRE_LAT = -35.0, 45.0
_DEGREES_PER_BLOCK = 130 / 111_200

_FREE_FLOW_KMH = np.array([88.0, 56.0, 43.0, 31.0])
_KINDS = ("Ring Road", "Avenue", "Road", "Street")
_ONSETS = "Alder Ash Birch Bram Cinder Elm Fern Gull Hazel Heron Kiln Lark Marl Otter Reed Wren"
_ENDINGS = "bank brook combe croft dale field ford gate hurst mead mere stead wick wood"
_STEMS = ["".join(parts) for parts in product(_ONSETS.split(), _ENDINGS.split())]


@dataclass(frozen=True)
class Streets:
    """One entry for each segment. Segments 2k and 2k + 1 are the two directions of one link."""

    junctions: Points
    start: Indices
    end: Indices
    road_class: Indices
    stem: Indices
    free_flow: NDArray[np.float32]

    @classmethod
    def build(cls, segments: int, rng: np.random.Generator) -> Self:
        plan = draw_plan((segments + 1) // 2, rng)
        link = np.arange(segments) // 2
        road_class = plan.road_class[link]
        free_flow = _FREE_FLOW_KMH[road_class] * rng.uniform(0.85, 1.15, len(plan.ends))[link]
        return cls(
            junctions=plan.junctions,
            start=plan.ends.ravel()[:segments],
            end=plan.ends[:, ::-1].ravel()[:segments],
            road_class=road_class,
            stem=rng.permutation(len(_STEMS))[plan.street[link] % len(_STEMS)],
            free_flow=free_flow.astype(np.float32),
        )

    def __len__(self) -> int:
        return len(self.start)

    @property
    def middle(self) -> Points:
        return (self.junctions[self.start] + self.junctions[self.end]) / 2

    @property
    def centrality(self) -> NDArray[np.float64]:
        """1 in the centre, falling toward 0 at the edge of town."""
        distance = np.abs(self.middle)
        falloff: NDArray[np.float64] = np.exp(-((distance / distance.mean()) ** 2))
        return falloff

    @property
    def inbound(self) -> NDArray[np.float64]:
        """1 for a segment that heads straight for the centre, 0 for one that heads away."""
        heading = np.angle(self.junctions[self.end] - self.junctions[self.start])
        share: NDArray[np.float64] = (1 - np.cos(heading - np.angle(self.middle))) / 2
        return share

    def table(self) -> pl.DataFrame:
        lon = _CENTRE_LON + self.junctions.real * _DEGREES_PER_BLOCK / cos(radians(_CENTRE_LAT))
        lat = _CENTRE_LAT + self.junctions.imag * _DEGREES_PER_BLOCK
        stems, kinds = pl.Series(_STEMS), pl.Series(_KINDS)
        classes = pl.Series([road_class.name.lower() for road_class in RoadClass])
        return pl.DataFrame(
            {
                "segment_id": pl.Series(np.arange(len(self))).cast(pl.String),
                "name": stems.gather(self.stem) + " " + kinds.gather(self.road_class),
                "road_class": classes.gather(self.road_class),
                "free_flow": self.free_flow,
                "start_lon": lon[self.start].round(6),
                "start_lat": lat[self.start].round(6),
                "end_lon": lon[self.end].round(6),
                "end_lat": lat[self.end].round(6),
            }
        )
