"""Sites whose flows lie in rows of their own, between the rows of their speeds, as in DATEX II."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import polars as pl

from notmf_service.readings.flags import plain_text
from notmf_service.readings.table import Table

WEIGHT = "vehicles behind the speed"
"""The column that `with_flows` adds."""

_MOST_CLASSES = 12
_ROUNDING = 1.0  # How far a total's speed may lie from the mean of its classes.


class _SiteValue(NamedTuple):
    row: int
    speed: float | None
    flow: float | None
    vehicles: float | None
    kind: str | None


def with_flows(table: Table, site: Sequence[str], speed: str, *more: str | None) -> Table:
    """The rows of speeds, each with its weight, and without classes that a total covers.

    `site` tells one site's rows from the next. `more` names the columns of flows, of counts and
    of vehicle types, as far as there are any.
    """
    blank = pl.Series(dtype=pl.String).clear(len(table.rows))
    *texts, kinds = (plain_text(table.column(name)) if name else blank for name in (speed, *more))
    numbers = (text.cast(pl.Float64, strict=False).fill_nan(None).to_list() for text in texts)
    rows = map(_SiteValue, range(len(blank)), *numbers, kinds.to_list())
    sites = list(zip(*(plain_text(table.column(name)).to_list() for name in site), strict=True))
    weights: list[float | None] = [None] * len(blank)
    keep = texts[0].is_not_null().to_list()
    for _, group in groupby(rows, lambda each: sites[each.row]):
        speeds = _weighted(list(group))
        for each in speeds:
            weights[each.row] = each.vehicles
        for each in _classes(speeds):
            keep[each.row] = False
    weighted = replace(table, cells={**table.cells, WEIGHT: pl.Series(weights, dtype=pl.Float64)})
    return weighted.filter(pl.Series(keep, dtype=pl.Boolean))


def _weighted(site: Sequence[_SiteValue]) -> list[_SiteValue]:
    """The rows of speeds. Their counts follow the flows, if each that was measured has one."""
    speeds = [each for each in site if each.speed is not None]
    flows = [each.flow for each in site if each.flow is not None]
    if len(flows) != len(speeds):  # Each run of speeds then belongs to the flows just before it.
        flows, waiting = [], []
        for has_speed, rows in groupby(site, lambda each: each.speed is not None):
            run = list(rows)
            if not has_speed:
                waiting = [each.flow for each in run if each.flow is not None]
            elif len(waiting) < len(run):
                return speeds
            else:
                flows += waiting[-len(run) :]
    pairs = list(zip(speeds, flows, strict=True))
    if any(flow < 0 < (each.speed or 0) for each, flow in pairs):
        return speeds
    # A flow is an hourly rate, so it is scaled to the vehicles that were counted, if that is known.
    flows = [0 if each.vehicles == 0 else max(flow, 0) for each, flow in pairs]
    counted = sum(each.vehicles or 0 for each in speeds)
    scale = counted / sum(flows) if counted and sum(flows) else 1
    return [each._replace(vehicles=flow * scale) for each, flow in zip(speeds, flows, strict=True)]


def _classes(speeds: Sequence[_SiteValue]) -> list[_SiteValue]:
    """Those that a total for all vehicles covers. Unless it is named, it shows by adding up."""
    if any(each.kind == "anyvehicle" and (each.speed or 0) > 0 for each in speeds):
        return [each for each in speeds if each.kind not in (None, "anyvehicle")]
    covered: list[_SiteValue] = []
    for place, total in reversed(list(enumerate(speeds))):
        sides = speeds[:place][::-1], speeds[place + 1 :]
        runs = (side[:n] for side in sides for n in range(2, min(len(side), _MOST_CLASSES) + 1))
        if total not in covered:
            covered += next((run for run in runs if _adds_up(run, total)), [])
    return covered


def _adds_up(parts: Sequence[_SiteValue], total: _SiteValue) -> bool:
    moving = [(each.speed, each.vehicles) for each in parts if each.speed and each.vehicles]
    count = sum(vehicles for _, vehicles in moving)
    if not (total.speed and total.vehicles) or abs(count - total.vehicles) > 1e-6:
        return False
    means = (
        (
            sum(speed * vehicles for speed, vehicles in moving) / count,
            count / (sum(vehicles / speed for speed, vehicles in moving) or 1),
        )
        if count
        else ()
    )
    return any(abs(mean - total.speed) <= _ROUNDING for mean in means)
