"""`notmf export`."""

import sys
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Literal

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url, instant
from notmf_service.cli.output import emit
from notmf_service.errors import InvalidInputError

export = typer.Typer(no_args_is_help=True, help="Write readings or forecasts as files.")

_Format = Literal["csv", "rows", "parquet", "arrow"]
_BY_SUFFIX: dict[str, _Format] = {".json": "rows", ".parquet": "parquet", ".arrow": "arrow"}


@export.command()
def readings(
    file: Annotated[Path | None, typer.Argument(dir_okay=False, show_default="stdout")] = None,
    *,
    network: NetworkName,
    start: Annotated[datetime | None, instant("The oldest step by default.")] = None,
    end: Annotated[datetime | None, instant("Exclusive; no limit by default.")] = None,
    segments: Annotated[
        str | None, typer.Option(help="Segment ids, comma-separated.", show_default="all")
    ] = None,
    format: Annotated[
        _Format | None,
        typer.Option(help="rows is JSON.", show_default="by the file's name, or csv"),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Write the stored readings, with no estimates. `notmf ingest` takes the file back."""
    from notmf_service.client import Client

    format = format or _BY_SUFFIX.get(file.suffix.lower() if file else "", "csv")
    if not file and format in ("parquet", "arrow") and sys.stdout.isatty():
        raise typer.BadParameter(f"{format} is not text: name a file.")
    ids = segments.split(",") if segments else None
    with Client(url, key=key) as client:
        chunks = client.export_readings(network, format=format, start=start, end=end, segments=ids)
        if file:
            _write_whole(file, chunks)
            settings = client.get_network(network).settings
            typer.echo(f"Wrote {file}. Its speeds are in {settings.unit}, and its times in UTC.")
        else:
            for chunk in chunks:
                emit(chunk)


def _write_whole(file: Path, chunks: Iterable[bytes]) -> None:
    """An earlier file stays until the new one has arrived."""
    if file.exists() and not file.is_file():
        raise typer.BadParameter("name an ordinary file, or none for stdout", param_hint="FILE")
    try:
        with TemporaryDirectory(dir=file.parent) as folder:
            with (partial := Path(folder, file.name)).open("wb") as output:
                output.writelines(chunks)
            partial.replace(file)
    except OSError as error:
        raise InvalidInputError(f"Cannot write {file}: {error.strerror}.") from error


@export.command()
def valhalla(
    directory: Annotated[Path, typer.Argument(help="Where to write the tiles' CSV files.")],
    network: NetworkName,
    way_edges: Annotated[
        Path | None,
        typer.Option(
            help="The way_edges.txt file from your Valhalla tile build.", show_default=False
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Write a week of forecasts for valhalla_add_predicted_traffic."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        omitted = client.export_valhalla(network, directory, way_edges=way_edges)
    typer.echo(f"Wrote {directory}. Segments left out, as retired or without edges: {omitted:,}.")
