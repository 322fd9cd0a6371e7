"""`notmf ingest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from notmf_service.cli.options import DEFAULT_URL, NetworkName, Url, bad_option
from notmf_service.units import Unit


def ingest(
    files: Annotated[list[Path], Argument(help="CSV, Parquet or JSON files of readings.")],
    network: NetworkName,
    url: Url = DEFAULT_URL,
    timezone: Annotated[
        str | None, Option(help="IANA zone of timestamps with no offset, and of a new network.")
    ] = None,
    unit: Annotated[
        Unit | None, Option(help="Unit of the files' speeds, and of a new network.")
    ] = None,
    id_column: Annotated[
        list[str] | None, Option(help="In place of segment_id. Repeat it to join columns.")
    ] = None,
    time_column: Annotated[
        list[str] | None, Option(help="In place of timestamp. Repeat it to join columns.")
    ] = None,
    speed_column: Annotated[str | None, Option(help="In place of speed.")] = None,
    where: Annotated[
        list[str] | None, Option(help="Keep rows that meet a condition, such as 'status>=0'.")
    ] = None,
    fit: Annotated[bool, Option(help="Fit the model afterwards, and wait for it.")] = True,
) -> None:
    """Upload files of readings, creating the network if needed."""
    from pydantic import ValidationError

    from notmf_service.cli.upload import fit_if_possible, upload
    from notmf_service.client import Client
    from notmf_service.readings import ReadOptions

    try:
        options = ReadOptions(
            id_column=id_column or [],
            time_column=time_column or [],
            speed_column=speed_column,
            unit=unit,
            timezone=timezone,
            where=where or [],
        )
    except ValidationError as error:
        raise bad_option(error) from error
    with Client(url) as client:
        upload(client, network, files, options)
        if fit:
            fit_if_possible(client, network)
