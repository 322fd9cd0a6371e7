"""`notmf simulate`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from notmf_service.cli.options import bad_option
from notmf_service.errors import InvalidInputError

# The vehicles work part time, so that three weeks of their pings make a small file.
_ON_DUTY = 1 / 6


def simulate(
    directory: Annotated[Path, Argument(help="Where to write the files.")],
    timezone: Annotated[str, Option(help="The city's time zone, like Europe/Berlin.")] = "UTC",
    segments: Annotated[int, Option(min=1, max=100_000, help="How many road segments.")] = 300,
    days: Annotated[int, Option(min=1, max=70, help="Days of hourly readings, up to now.")] = 21,
    vehicles: Annotated[int, Option(min=1, max=200, help="How many vehicles send pings.")] = 10,
) -> None:
    """Write a simulated city as readings.csv, streets.csv, pings.csv and speeds.npy."""
    import numpy as np
    import polars as pl
    from pydantic import ValidationError

    from notmf_service.exports.rows import TIMESTAMP, write_csv
    from notmf_service.settings import NetworkSettings
    from notmf_service.simulation import City
    from notmf_service.simulation.fleet import fleet_pings
    from notmf_service.steps.grid import Grid

    try:
        grid = Grid.of(NetworkSettings(timezone=timezone))
    except ValidationError as error:
        raise bad_option(error) from error
    city, stop = City(segments), grid.step_of(datetime.now(UTC))
    hours = range(stop - 24 * days, stop)
    instants = pl.col("timestamp").dt.epoch("s") // 3600
    starts = instants.replace_strict(list(hours), list(map(grid.start_of, hours)))
    # An hour that the clocks skip would put each vehicle in two places during the next.
    real_hours = [hour for hour in hours if grid.starts_of(hour)]
    into_hour = pl.col("timestamp") - pl.col("timestamp").dt.truncate("1h")
    pings = fleet_pings(city, hours.start, stop, vehicles=vehicles, on_duty=_ON_DUTY)
    pings = pings.filter(instants.is_in(real_hours)).with_columns(starts + into_hour)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        readings = city.frame(hours.start, stop).with_columns(starts, pl.col("speed").round(1))
        (directory / "readings.csv").write_bytes(write_csv(readings))
        city.streets().write_csv(directory / "streets.csv")
        pings.write_csv(directory / "pings.csv", datetime_format=TIMESTAMP)
        np.save(directory / "speeds.npy", city.matrix(hours.start, stop))
    except OSError as error:
        raise InvalidInputError(f"Cannot write to {directory}: {error.strerror}.") from error
    echo(f"Wrote {len(readings):,} simulated readings in km/h to {directory}.")
    echo(f"Wrote {len(pings):,} simulated pings to {directory / 'pings.csv'}.")
