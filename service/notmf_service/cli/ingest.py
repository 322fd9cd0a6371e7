"""`notmf ingest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url
from notmf_service.cli.reading_flags import SegmentsFile, with_reading_flags

if TYPE_CHECKING:
    from notmf_service.readings import ReadOptions


@with_reading_flags
def ingest(
    files: Annotated[list[Path] | None, Argument(help="Files of any size, or - for stdin.")] = None,
    *,
    network: NetworkName,
    url: Url = DEFAULT_URL,
    key: Key = None,
    step_minutes: Annotated[
        int | None,
        Option(help="Minutes in each step (time slot) of a new network.", show_default="60"),
    ] = None,
    fit: Annotated[bool, Option(help="Fit the model afterwards, and wait for it.")] = True,
    segments: SegmentsFile = None,
    options: "ReadOptions",
) -> None:
    """Upload readings and a map. A new network takes the files' unit and time zone."""
    if not files and not segments:
        raise BadParameter("name files of readings, or pass --segments.")

    from notmf_service.cli.sources import open_sources
    from notmf_service.cli.upload import fit_if_possible, upload
    from notmf_service.client import Client

    with (
        Client(url, key=key) as client,
        open_sources(files or [], options, segments=segments) as sources,
    ):
        upload(client, network, sources, step_minutes=step_minutes)
        if fit and files:
            fit_if_possible(client, network)
