"""`notmf simulate`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from notmf_service.cli.options import bad_option
from notmf_service.errors import InvalidInputError


def simulate(
    directory: Annotated[Path, Argument(help="Where to write the files.")],
    timezone: Annotated[str, Option(help="The city's time zone, like Europe/Berlin.")] = "UTC",
    segments: Annotated[int, Option(min=1, max=100_000, help="How many road segments.")] = 300,
    days: Annotated[int, Option(min=1, max=70, help="Days of hourly readings, up to now.")] = 21,
) -> None:
    """Write a simulated city as readings.csv, streets.csv and speeds.npy (segments x hours)."""
    import numpy as np
    import polars as pl
    from pydantic import ValidationError

    from notmf_service.exports.rows import write_csv
    from notmf_service.settings import NetworkSettings
    from notmf_service.simulation import City
    from notmf_service.steps.grid import Grid

    try:
        grid = Grid.of(NetworkSettings(timezone=timezone))
    except ValidationError as error:
        raise bad_option(error) from error
    city, stop = City(segments), grid.step_of(datetime.now(UTC))
    hours = range(stop - 24 * days, stop)
    instants = pl.col("timestamp").dt.epoch("s") // 3600
    starts = instants.replace_strict(list(hours), list(map(grid.start_of, hours)))
    try:
        directory.mkdir(parents=True, exist_ok=True)
        readings = city.frame(hours.start, stop).with_columns(starts, pl.col("speed").round(1))
        (directory / "readings.csv").write_bytes(write_csv(readings))
        city.streets().write_csv(directory / "streets.csv")
        np.save(directory / "speeds.npy", city.matrix(hours.start, stop))
    except OSError as error:
        raise InvalidInputError(f"Cannot write to {directory}: {error.strerror}.") from error
    echo(f"Wrote {len(readings):,} simulated readings in km/h to {directory}.")
