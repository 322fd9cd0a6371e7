"""Speeds for a segment that has never reported, from like roads nearby that have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from notmf.backend import Bools, Floats, Ints
from notmf_service.errors import NotFoundError
from notmf_service.state.network import State

_NEARBY, _SAMPLED = 5, 20
_ROWS_AT_ONCE = 20_000


class _Group(NamedTuple):
    """Segments that have equally many stand-ins. The matrices are stand-ins x segments."""

    rows: Ints
    places: Ints  # among the numbers that are forecast
    scales: Floats  # the segment's nominal speed over the stand-in's


@dataclass(frozen=True)
class Chosen:
    """Some segments that were asked for. Forecast `numbers`, and pass the result to `speeds`."""

    ids: Sequence[str]
    own: Ints  # each one's number, or -1 if it has never reported
    numbers: Ints
    groups: Sequence[_Group] = ()

    @staticmethod
    def of(state: State, segments: Sequence[str] | None) -> "Chosen":
        try:
            ids, numbers = state.segments.select(segments)
            return Chosen(ids, numbers, numbers)
        except NotFoundError:
            state.require_known(ids := segments or [])
        own = np.array([state.segments.numbers.get(i, -1) for i in ids])
        silent = np.flatnonzero(own < 0)
        parts, groups = [own.clip(0)], []
        for rows in np.array_split(silent, len(silent) // _ROWS_AT_ONCE + 1):
            described = np.array([state.details.ids[ids[row]] for row in rows.tolist()])
            for some, stand_ins, scales in _stand_ins(state, described):
                distinct, places = np.unique(stand_ins, return_inverse=True)
                groups.append(_Group(rows[some], places + sum(map(len, parts)), scales))
                parts.append(distinct)
        return Chosen(ids, own, np.concatenate(parts), groups)

    def speeds(self, matrix: Floats, quantile: float = 0.5) -> Floats:
        """A row for each id. One that never reported gets that quantile of its stand-ins."""
        if not self.groups:
            return matrix
        own = matrix[: len(self.ids)].copy()
        for rows, places, scales in self.groups:
            own[rows] = np.quantile(matrix[places] * scales[..., None], quantile, axis=0).round(2)
        return own

    def columns(self, layers: Floats) -> dict[str, Floats | Bools]:
        """Name the speeds and any bounds. Inferred rows are marked, and get the widest bounds."""
        named = zip({"speeds": 0.5, "lower": 0, "upper": 1}.items(), layers, strict=False)
        columns: dict[str, Floats | Bools] = {name: self.speeds(m, q) for (name, q), m in named}
        if self.groups:
            columns["inferred"] = (self.own < 0)[:, None].repeat(layers.shape[2], axis=1)
        return columns


def _stand_ins(state: State, rows: Ints) -> list[tuple[Ints, Ints, Floats]]:
    """For rows of the details, in groups: which they are, their stand-ins' numbers, and scales.

    Stand-ins are the nearest roads of the same class, or else of any class, or else a sample.
    """
    details, nominal = state.details, state.details.nominal_kmh
    numbers, nearest = np.append(details.numbers_in(state.segments), -1), details.nearest(rows)
    has_readings = numbers[nearest] >= 0
    is_alike = has_readings & (details.classes[nearest] == details.classes[rows, None])
    serves = np.where(is_alike.any(axis=1, keepdims=True), is_alike, has_readings)
    nearest = np.take_along_axis(nearest, np.argsort(~serves, axis=1, kind="stable"), axis=1)
    counts, groups = serves.sum(axis=1).clip(max=_NEARBY), []
    for count in np.unique(counts).tolist():
        some = np.flatnonzero(counts == count)
        others = nearest[some, :count].T
        stand_ins = numbers[others]
        if not count:
            sample = np.unique(np.linspace(0, len(state.segments) - 1, _SAMPLED).astype(int))
            stand_ins = sample[:, None].repeat(len(some), axis=1)
            others = np.array([[details.ids.get(state.segments.ids[n], -1)] for n in sample])
        scales = np.where(others < 0, 1, nominal[rows[some]] / nominal[others])
        groups.append((some, stand_ins, scales))
    return groups
