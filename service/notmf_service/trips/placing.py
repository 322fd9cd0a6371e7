"""From posted rows to trips on a network's segments. No coordinate goes further than this."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from notmf_service.schemas import TripSkipReason
from notmf_service.state.network import State
from notmf_service.state.trip_sample import DAY_SECONDS, FinishedTrip
from notmf_service.steps.grid import now
from notmf_service.trips.reading import POINTS

_SNAP_METRES = 200
_LONGEST_PATH = 500  # segments. A longer trip is kept by its ends.
_CLOCK_SKEW_SECONDS = 600


def placed(rows: pl.DataFrame, state: State) -> tuple[list[FinishedTrip], Counter[TripSkipReason]]:
    """The trips that can be used, and how many of the others were skipped for each reason."""
    trips, skipped = [], Counter[TripSkipReason]()
    latest = now().timestamp() + _CLOCK_SKEW_SECONDS
    starts, ends = (_nearest(rows.select(pair), state) for pair in (POINTS[:2], POINTS[2:]))
    given = rows.select("depart", "seconds", "segments").iter_rows()
    for (depart, seconds, path), start, end in zip(given, starts, ends, strict=True):
        segments = _current_ids(path, state) if path else (start, end)
        if seconds is None or not 1 <= seconds <= DAY_SECONDS or depart < 0:
            skipped["implausible"] += 1
        elif depart + seconds > latest:
            skipped["future"] += 1
        elif not all(segments):
            skipped["off_the_map"] += 1
        else:
            is_path = 0 < len(path or ()) <= _LONGEST_PATH
            kept = segments if is_path else (segments[0], segments[-1])
            trips.append(FinishedTrip(depart, round(seconds), kept, is_path))
    return trips, skipped


def _current_ids(path: Sequence[str], state: State) -> tuple[str, ...]:
    """A former id becomes the segment's present one, and an unknown id becomes empty."""
    successors = state.former_ids.successors
    return tuple(i if state.is_known(i) else successors.get(i, "") for i in path)


def _nearest(points: pl.DataFrame, state: State) -> list[str]:
    """The id of the segment nearest to each point. It is empty where none is near."""
    lon_lat, ids = points.to_numpy(), [""] * len(points)
    valid = np.flatnonzero((np.abs(lon_lat) <= (180, 90)).all(axis=1))
    if len(valid) and (graph := state.details.graph).has_line.any():
        places = graph.near(lon_lat[valid], _SNAP_METRES)
        found, firsts = np.unique(places.points, return_index=True)
        for row, i in zip(valid[found], graph.ids.gather(places.segments[firsts]), strict=True):
            ids[row] = i
    return ids
