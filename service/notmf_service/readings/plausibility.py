"""Warnings of readings that were taken, but look as if they had been misunderstood."""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np
import polars as pl

from notmf.backend import Floats
from notmf_service.readings.table import FEW_TEXTS, option, quoted
from notmf_service.readings.wall_clock import from_microseconds

_SAMPLED_ROWS = 20_000
_FEWEST_PILED, _LEAST_VARIETY = 5, 10
_NIGHT_HOURS, _LEAST_HOURS, _RUSH = (23, 0, 1, 2, 3, 4), 20, 0.88
_HOUR_US = 3_600_000_000


def doubts(
    readings: pl.DataFrame, *, factor: float, zone: tzinfo, has_offsets: bool
) -> Iterator[str]:
    """`factor` has turned the file's speeds into those of `readings`."""
    if readings.is_empty():
        return
    speeds = readings["speed"].to_numpy()[:: 1 + len(readings) // _SAMPLED_ROWS] / factor
    if codes := _codes(speeds[speeds > 0].round(6)):
        shown = ",".join(f"{code:g}" for code in codes)
        yield (
            f"Speeds of {shown} look like a code for no reading. If so, delete any that were "
            f"stored, and set {option('missing')} to {shown}."
        )
    if segment := _float_id(readings["segment_id"]):
        yield (
            f"The id {quoted(segment)} looks like a whole number that was saved with a point. Ids "
            f"are text, so it is another segment than {quoted(segment.removesuffix('.0'))}."
        )
    if (hour := _slowest_hour(readings, zone)) in _NIGHT_HOURS:
        false_z = f" If the times are local ones with a false Z, add {option('ignore_offsets')}."
        yield (
            f"Traffic is slowest at {hour:02}:00 in {zone}, an unlikely rush hour. "
            "Check the time zone, of the file and of the network."
        ) + (false_z if has_offsets else "")


def _codes(speeds: Floats) -> list[float]:
    values, counts = np.unique(speeds, return_counts=True)
    is_code = (values > 250) & (values < 256) & (values == values.round())  # loops' "no vehicle"
    if len(values) >= _LEAST_VARIETY:
        is_code |= (counts >= 0.4 * len(speeds)) & (len(speeds) >= 100)
    if len(values) > 2 and counts[-1] >= _FEWEST_PILED:
        is_code[-1] |= values[-1] >= max(1.5 * values[-2], 99)
    return [float(code) for code in values[is_code]]


def _float_id(ids: pl.Series) -> str | None:
    if len(ids) <= FEW_TEXTS and ".0" not in "".join(ids.to_list()):
        return None
    found = next((i for i in ids.filter(ids.str.ends_with(".0"))[:100] if i[:-2].isdigit()), None)
    return None if not found or ids.str.contains(r"\.\d*[1-9]").any() else found


def _slowest_hour(readings: pl.DataFrame, zone: tzinfo) -> int | None:
    """On the local clock, if the rows cover a day and it has a marked dip."""
    if np.ptp(readings["timestamp"].to_numpy().view(np.int64)) < _LEAST_HOURS * _HOUR_US:
        return None
    some = readings.sample(min(len(readings), _SAMPLED_ROWS), seed=0)
    speed, segment = pl.col("speed"), "segment_id"
    hours, relative = (
        some.filter(speed.is_between(0, 300, "right"))
        .select(pl.col("timestamp").dt.epoch("us") // _HOUR_US, speed / speed.mean().over(segment))
        .get_columns()
    )
    local = {h: from_microseconds(h * _HOUR_US).astimezone(zone).hour for h in hours.unique()}
    by_hour = (
        pl.DataFrame({"hour": hours.replace(local), "speed": relative})
        .group_by("hour")
        .agg(speed.mean(), pl.len())
        .filter(pl.col("len") >= pl.col("len").median().clip(4) / 2)
        .sort("speed", "hour")
    )
    if len(by_hour) < _LEAST_HOURS or by_hour["speed"][0] > _RUSH * by_hour["speed"][-10]:
        return None
    return int(by_hour["hour"][0])
