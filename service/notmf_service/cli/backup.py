"""`notmf backup` and `notmf restore`."""

from pathlib import Path
from typing import Annotated

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url


def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="Where to write the backup.")],
    network: NetworkName,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Save a whole network to a file. It keeps accepting readings meanwhile."""
    from notmf_service.client import Client

    if file.exists() and not file.is_file():
        raise typer.BadParameter("name an ordinary file, not a device or a pipe", param_hint="FILE")
    with Client(url, key=key) as client:
        client.backup(network, file)
    typer.echo(f"Saved {network} to {file} ({file.stat().st_size:,} bytes).")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `notmf backup` wrote.")],
    network: Annotated[
        str | None,
        typer.Option(
            "--network", "-n", help="Restore under this name, instead of the one in the backup."
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the network if it exists.")
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Restore a network from a backup. A restore that fails changes nothing."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        restored = client.restore(file, name=network, replace=replace)
    status = restored.status
    typer.echo(
        f"Restored {restored.name}: {status.readings:,} readings on {status.segments:,} segments."
    )
