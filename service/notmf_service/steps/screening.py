"""Which rows of a batch hold a usable reading, and what becomes of rows that repeat one."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from notmf.backend import Ints
from notmf_service.errors import InvalidInputError
from notmf_service.readings.options import Repeats
from notmf_service.readings.table import FEW_TEXTS, option, quoted
from notmf_service.schemas import SkipReason
from notmf_service.settings import Averaging, NetworkSettings
from notmf_service.units import conversion

END_OF_TIME = datetime(9999, 1, 1, tzinfo=UTC)
"""For a client: only the service's clock can tell that a reading lies in the future."""
TRAVEL_TIMES_AS_SPEEDS = (
    "This network averages travel times as speeds, so the mean of several comes out too short. "
    "Set its `averaging` to `harmonic`, and send them again."
)
_FEWEST_REFUSED = 4  # Fewer may well be corrections.
_MILLISECOND = pl.col("timestamp").dt.truncate("1ms")


def latest_credible(settings: NetworkSettings, now: datetime) -> datetime:
    """A feed's clock may run ahead of ours by one step."""
    return now + timedelta(minutes=settings.step_minutes)


def epoch_milliseconds(readings: pl.DataFrame) -> Ints:
    return readings["timestamp"].to_numpy().astype("datetime64[ms]").view(np.int64)


def screen(
    readings: pl.DataFrame, settings: NetworkSettings, now: datetime
) -> tuple[pl.DataFrame, Counter[SkipReason]]:
    """The usable rows, and the others counted under the first reason that applies."""
    speeds = readings["speed"].to_numpy()  # nulls become NaN, which no comparison holds for
    present = speeds >= 0 if settings.zero_is_standstill else speeds > 0
    plausible = speeds <= settings.max_speed_kmh * conversion("km/h", settings.unit)
    timely = epoch_milliseconds(readings) <= 1000 * latest_credible(settings, now).timestamp()
    skipped: Counter[SkipReason] = Counter()
    skipped["missing"] = int((~present).sum())
    skipped["implausible"] = int((present & ~plausible).sum())
    skipped["future"] = int((present & plausible & ~timely).sum())
    return readings.filter(present & plausible & timely) if skipped.total() else readings, skipped


class Resolved(NamedTuple):
    readings: pl.DataFrame
    """Without `lane`. Unless lanes were averaged, replaced rows are still here, in their order."""
    replaced: int = 0
    warnings: tuple[str, ...] = ()


def resolve_repeats(
    readings: pl.DataFrame,
    repeats: Repeats | None,
    *,
    averaging: Averaging = "arithmetic",
    is_strict: bool = True,
) -> Resolved:
    """`readings` are screened, so that a lane with no speed takes no part in a mean."""
    has_lanes = "lane" in readings.columns
    if not _may_repeat(readings):
        return Resolved(readings.drop("lane") if has_lanes else readings)
    if repeats == "mean":
        return Resolved(_averaged(readings, averaging))
    series = ["segment_id", _MILLISECOND, *(["lane"] if has_lanes else [])]
    is_last = readings.select(pl.struct(series).is_last_distinct()).to_series()
    replaced, warnings = len(readings) - int(is_last.sum()), []
    lost = readings.filter(pl.col("speed") != pl.col("speed").last().over(series))
    if len(lost) and is_strict and not repeats:
        warnings.append(_about(lost, len(readings)))
        if len(lost) >= _FEWEST_REFUSED and 2 * len(lost) > len(readings):
            raise InvalidInputError(warnings[0].replace(" were ", " would be ", 1))
    kept = _averaged(_totals(readings.filter(is_last)), averaging) if has_lanes else readings
    return Resolved(kept, replaced, tuple(warnings))


def _totals(readings: pl.DataFrame) -> pl.DataFrame:
    """Without the lanes or vehicle classes that a row for all of them already covers."""
    total = r"(?i)/(all|total|any)[ _]?(vehicles?|lanes|classes)?(/|$)"
    lanes = pl.col("lane").cast(pl.String)
    breadth = lanes.str.replace_all("/", "//").str.count_matches(total).fill_null(0)
    return readings.filter(breadth == breadth.max().over("segment_id", _MILLISECOND))


def _may_repeat(readings: pl.DataFrame) -> bool:
    ids, milliseconds = readings["segment_id"], epoch_milliseconds(readings)
    if len(ids) <= FEW_TEXTS and len(set(ids.to_list())) == len(ids):
        return False
    keys = np.sort(ids.hash().to_numpy() + milliseconds.astype(np.uint64))
    return bool((keys[1:] == keys[:-1]).any())


def _averaged(readings: pl.DataFrame, averaging: Averaging) -> pl.DataFrame:
    speed, vehicles = pl.col("speed"), pl.col("count").fill_null(1)
    counts = [vehicles.sum()] if "count" in readings.columns else []

    def mean_of(values: pl.Expr) -> pl.Expr:
        return (values * vehicles).sum() / vehicles.sum() if counts else values.mean()

    mean = mean_of(speed)
    if averaging == "harmonic":
        # Rounding removes the tiny errors of division, which vary with the order of the rows.
        harmonic = (1 / mean_of(1 / speed)).round(9)
        # A standstill makes the mean 0, and a lone speed stays exactly as it came.
        is_slowest = (speed.min() == 0) | (speed.min() == speed.max())
        mean = pl.when(is_slowest).then(speed.min()).otherwise(harmonic)
    return readings.group_by("segment_id", _MILLISECOND, maintain_order=True).agg(mean, *counts)


def _about(lost: pl.DataFrame, rows: int) -> str:
    segment, timestamp = lost.select("segment_id", "timestamp").row(0)
    return (
        f"{len(lost):,} of {rows:,} rows were overwritten by one with the same id and time but "
        f"another speed, as for {quoted(segment)} at {timestamp:%FT%TZ}. If a direction or a time "
        f"of day tells them apart, add its column to {option('id_column')} or "
        f"{option('time_column')}. If they measure the same traffic, set {option('repeats')} to "
        "mean, or to last for corrections."
    )
