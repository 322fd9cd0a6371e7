"""From the distance and the time on each segment to its speed in each step.

Sums are kept for slots of five minutes, in whole millimetres and milliseconds. So they add up to
the same in any order, and a vehicle that stands still can be compared with those around it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl

from notmf_service.gps.traces import FASTEST
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid
from notmf_service.units import conversion

SLOT_MS = 300_000

_SUMS = "mm", "ms", "stopped_mm", "stopped_ms", "passes", "stopped", "through"
_ENOUGH_SHARE, _ENOUGH_METRES = 0.5, 100  # A speed needs one or the other to have been driven.
_STOPPED_TOGETHER = 3
_SLOWEST_KMH = 1  # The service would take a speed of 0 for a missing reading.


def merged(sums: Sequence[pl.DataFrame], least_vehicles: int) -> pl.DataFrame:
    """A row for each segment and slot, or a few if they must show that enough vehicles came."""
    rows, vehicle = pl.concat(sums, how="diagonal"), pl.col("vehicle")
    is_witness = vehicle.rank("dense").over("segment_id", "slot") <= least_vehicles
    rows = rows.with_columns(vehicle * (is_witness if least_vehicles > 1 else False))
    totals = pl.col(_SUMS).sum(), pl.col("length_m").max()
    return rows.group_by("segment_id", "slot", "vehicle").agg(totals)


def with_steps(sums: pl.DataFrame, settings: NetworkSettings) -> pl.DataFrame:
    """Add the `timestamp` at which each row's step begins."""
    grid, slots = Grid.of(settings), sums["slot"].unique()
    starts = [grid.floor(datetime.fromtimestamp(slot / 1000, UTC)) for slot in slots]
    steps = pl.DataFrame(
        {"slot": slots, "timestamp": pl.Series(starts, dtype=pl.Datetime("us", "UTC"))}
    )
    return sums.join(steps, "slot")


def speeds(sums: pl.DataFrame, settings: NetworkSettings, least_vehicles: int) -> pl.DataFrame:
    """Readings in the network's unit, from the sums of whole steps, which `with_steps` has marked.

    A speed is all metres over all seconds, and its `count` is how many times the road was entered.
    A stop counts only in a standstill, when several vehicles stand on a segment and none gets
    through. If some get through in more than the first and last slots, it is a place to wait.
    """
    step = "segment_id", "timestamp"
    slots = sums.group_by(*step, "slot", "length_m").agg(pl.col(_SUMS).sum())
    enough_mm = 1000 * (_ENOUGH_SHARE * pl.col("length_m")).clip(upper_bound=_ENOUGH_METRES)
    is_crowded = pl.col("stopped") >= _STOPPED_TOGETHER
    # Only driving that gives a speed disproves a standstill, so more sums never undo a reading.
    is_driven = pl.col("mm").sum().over(step) >= enough_mm
    slots, flows = slots.with_columns(flows=is_driven & (pl.col("through") > 0)), pl.col("flows")
    is_standstill = is_crowded & ~flows & ((is_crowded & flows).sum().over(step) <= 2)
    slots = slots.with_columns(is_standstill=is_standstill)
    steps = slots.group_by(step).agg(
        *(
            (pl.col(n) + pl.col(f"stopped_{n}") * pl.col("is_standstill")).sum()
            for n in ("mm", "ms")
        ),
        pl.col("is_standstill", "length_m").max(),
        count=pl.col("passes").sum().clip(1).cast(pl.Int64),
    )
    steps = steps.filter((pl.col("mm") >= enough_mm) | pl.col("is_standstill"), pl.col("ms") > 0)
    if least_vehicles > 1:
        seen = sums.group_by(step).agg(pl.col("vehicle").n_unique())
        steps = steps.join(seen.filter(pl.col("vehicle") >= least_vehicles), step, "semi")
    kmh = (3.6 * pl.col("mm") / pl.col("ms")).clip(_SLOWEST_KMH, 3.6 * FASTEST)
    speed = (kmh * conversion("km/h", settings.unit)).round(2)
    return steps.select(*step, speed.alias("speed"), "count").sort("timestamp", "segment_id")
