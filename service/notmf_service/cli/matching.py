"""The work of `notmf match`: read every file, match, and upload or write the speeds."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl
from pydantic import ValidationError

from notmf_service.cli.options import bad_option
from notmf_service.cli.output import progress_bar, warn
from notmf_service.cli.upload import scratch_directory
from notmf_service.client import Client
from notmf_service.errors import InvalidInputError
from notmf_service.gps.archive import Archive, Progress
from notmf_service.gps.measuring import Wanted
from notmf_service.gps.network import adopt, road_map, settings_for_pings
from notmf_service.gps.pings import PingOptions, scan_pings
from notmf_service.gps.speeds import merged, speeds, with_steps
from notmf_service.settings import NetworkSettings

_MOST_TRIPS, _TRIPS_AT_ONCE, _TRIP_DAYS = 20_000, 5000, 14


@dataclass(frozen=True)
class Job:
    options: PingOptions
    wanted: Wanted
    step_minutes: int | None
    workers: int
    dask: str | None


@dataclass
class _MatchTotals:
    matched: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    readings: int = 0
    trips: pl.DataFrame = field(default_factory=pl.DataFrame)

    def __str__(self) -> str:
        reasons = "".join(f"\n  {count:,} {why}" for why, count in (+self.dropped).most_common())
        return f"Pings: {self.matched:,} matched, {self.dropped.total():,} not used.{reasons}"


def match_files(
    client: Client, network: str, files: Sequence[Path], job: Job, *, output: Path | None
) -> None:
    """Nothing is sent until every file has been understood."""
    details, outcome = road_map(client, network), _MatchTotals()
    try:
        settings = settings_for_pings(
            client, network, timezone=job.options.timezone, step_minutes=job.step_minutes
        )
    except ValidationError as error:
        raise bad_option(error) from error

    with scratch_directory() as scratch, progress_bar() as show:
        archive, said = Archive(scratch), None
        reading = partial(show, "Reading")
        for batch in scan_pings(
            files, job.options, timezone=settings.timezone, on_progress=reading
        ):
            if batch.read_as not in (None, said):
                print(said := batch.read_as, file=sys.stderr)
            warn(batch.warnings)
            archive.add(batch.pings)
            outcome.dropped += batch.dropped

        def parts() -> Iterator[Progress]:
            show("Matching", 0)
            for part in archive.measured(details, job.wanted, workers=job.workers, dask=job.dask):
                show("Matching", part.share)
                yield part

        readings = _readings(parts(), settings, job.wanted, outcome)
        if output:
            done = _write(readings, output, scratch)
        else:
            done = _post(client, network, settings, readings)

    print(outcome)
    if not outcome.matched:
        raise InvalidInputError(
            f"No ping was matched. Check that the map of {network} covers them, and that their "
            "latitudes and longitudes are not swapped."
        )
    print(f"Speeds: {outcome.readings:,} readings in {settings.unit}, {done}.")
    if len(outcome.trips):
        for part in outcome.trips.iter_slices(_TRIPS_AT_ONCE):
            client.post_trips(network, part)
        print(f"Trips: {len(outcome.trips):,} uploaded.")


def _readings(
    parts: Iterable[Progress], settings: NetworkSettings, wanted: Wanted, outcome: _MatchTotals
) -> Iterator[pl.DataFrame]:
    """Whole steps, oldest first. In some time zones a step lies in two days, and so must wait."""
    waiting: list[pl.DataFrame] = []
    for measured, until_ms, share in parts:
        outcome.matched += measured.matched
        outcome.dropped += measured.dropped
        outcome.trips = _sampled(pl.concat([outcome.trips, measured.trips], how="diagonal"))
        sums = [*waiting, measured.sums]
        steps = with_steps(merged(sums, wanted.least_vehicles), settings)
        ends = pl.col("timestamp").dt.epoch("ms") + 60_000 * settings.step_minutes
        is_whole = (ends <= until_ms) | (share == 1)
        waiting = [steps.filter(~is_whole).drop("timestamp")]
        if len(readings := speeds(steps.filter(is_whole), settings, wanted.least_vehicles)):
            outcome.readings += len(readings)
            yield readings


def _sampled(trips: pl.DataFrame) -> pl.DataFrame:
    """Some of the newest days' trips. Which they are does not depend on the order they came in."""
    depart = pl.col("depart")
    recent = trips.filter(depart > depart.max() - pl.duration(days=_TRIP_DAYS))
    chance = pl.struct(depart, "seconds").hash()
    return recent.sort(chance).head(_MOST_TRIPS)


def _post(
    client: Client, network: str, settings: NetworkSettings, readings: Iterable[pl.DataFrame]
) -> str:
    skipped, replaced = Counter[str](), 0
    for number, part in enumerate(readings):
        if not number:
            adopt(client, network, settings)
        receipt = client.post_readings(network, part, repeats="last")
        skipped, replaced = skipped + Counter(receipt.skipped), replaced + receipt.replaced
    if replaced:
        advice = (
            f"{replaced:,} readings replaced earlier ones of the same steps. If those came from "
            "other vehicles, give all the files to one run."
        )
        warn([advice])
    reasons = "".join(f"; {count:,} skipped as {why}" for why, count in sorted(skipped.items()))
    return f"uploaded{reasons}"


def _write(readings: Iterable[pl.DataFrame], output: Path, scratch: Path) -> str:
    parts = []
    for number, part in enumerate(readings):
        part.write_parquet(file := scratch / f"speeds-{number}.parquet")
        parts.append(file)
    if not parts:
        return "so no file was written"
    try:
        if output.suffix.lower() == ".csv":
            pl.scan_parquet(parts).sink_csv(output, datetime_format="%FT%TZ")
        else:
            pl.scan_parquet(parts).sink_parquet(output)
    except OSError as error:
        raise InvalidInputError(f"Cannot write {output}: {error}.") from error
    return f"written to {output}"
