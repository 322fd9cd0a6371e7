"""`notmf match`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from notmf_service.cli.options import DEFAULT_URL, Key, LeastVehicles, NetworkName, Trips, Url
from notmf_service.cli.reading_flags import with_ping_flags

if TYPE_CHECKING:
    from notmf_service.gps.pings import PingOptions


@with_ping_flags
def match(
    files: Annotated[list[Path], Argument(help="Files of pings, of any size, or - for stdin.")],
    *,
    network: NetworkName,
    url: Url = DEFAULT_URL,
    key: Key = None,
    segments: Annotated[
        Path | None, Option(help="A map to upload first, as `notmf ingest --segments` does.")
    ] = None,
    step_minutes: Annotated[
        int | None,
        Option(help="Minutes in each step of a network with no readings.", show_default="60"),
    ] = None,
    output: Annotated[
        Path | None,
        Option(help="Write the speeds to this .csv or .parquet file, and post nothing."),
    ] = None,
    min_vehicles: LeastVehicles = 1,
    trips: Trips = True,
    fit: Annotated[bool, Option(help="Fit the model afterwards, and wait for it.")] = True,
    workers: Annotated[
        int | None,
        Option(min=1, help="Processes that match, of about 1 GB each.", show_default="all cores"),
    ] = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Match on this Dask cluster instead.")
    ] = None,
    options: "PingOptions",
) -> None:
    """Turn a fleet's GPS pings into speeds and trips, and upload those."""
    if output and output.suffix.lower() not in (".csv", ".parquet"):
        raise BadParameter("--output must end in .csv or .parquet.")

    from notmf_service.cli.matching import Job, match_files
    from notmf_service.cli.sources import open_sources
    from notmf_service.cli.upload import fit_if_possible, upload
    from notmf_service.client import Client
    from notmf_service.gps.measuring import Wanted
    from notmf_service.readings import ReadOptions

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = Wanted(min_vehicles, trips and not output)
    with (
        Client(url, key=key) as client,
        open_sources(files, ReadOptions(timezone=options.timezone), segments=segments) as sources,
    ):
        if segments:
            upload(client, network, replace(sources, files=[]), step_minutes=step_minutes)
        job = Job(options, wanted, step_minutes, workers or cores or 1, dask)
        match_files(client, network, sources.files, job, output=output)
        if fit and not output:
            fit_if_possible(client, network)
