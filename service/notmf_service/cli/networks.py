"""`notmf networks`."""

import json
from contextlib import suppress
from typing import Annotated

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, Url
from notmf_service.cli.output import print_table, warn

networks = typer.Typer(no_args_is_help=True, help="List, show, change, copy and delete networks.")

Existing = Annotated[str, typer.Argument(metavar="NETWORK")]
_SETTINGS = typer.Argument(metavar="SETTING=VALUE...", help="Like holidays=DE-BE, or rank=null.")


@networks.command("list")
def list_networks(url: Url = DEFAULT_URL, key: Key = None) -> None:
    """List the networks, each with its state."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        listed = [(each.name, each.status) for each in client.list_networks()]
    rows = [
        (
            name,
            f"{status.segments:,}",
            f"{status.origin:%FT%RZ}" if status.origin else "none",
            "stale" if status.stale else "live" if status.origin else "empty",
            status.method,
            status.fit.state,
        )
        for name, status in listed
    ]
    print_table(["network", "segments", "newest step", "feed", "model", "fit"], rows)


@networks.command()
def show(name: Existing, url: Url = DEFAULT_URL, key: Key = None) -> None:
    """Print a network's settings and status, as JSON."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        typer.echo(client.get_network(name).model_dump_json(indent=2))


@networks.command("set")
def change(
    name: Existing,
    settings: Annotated[list[str], _SETTINGS],
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Change some of a network's settings."""
    from notmf_service.client import Client

    changes = _parsed(settings)
    with Client(url, key=key) as client:
        client.get_network(name)  # A mistyped name must not create a network.
        about = client.put_network(name, **changes)
    warn(about.warnings)
    for setting, value in about.settings.model_dump(mode="json", include=set(changes)).items():
        typer.echo(f"{setting} is now {json.dumps(value)}.")


@networks.command()
def copy(
    name: Existing,
    new: Annotated[str, typer.Argument(help="The name of the copy.")],
    settings: Annotated[list[str] | None, _SETTINGS] = None,
    keep_numbers: Annotated[
        bool,
        typer.Option("--keep-numbers", help="The speeds were in the new `unit` all along."),
    ] = False,
    keep_clock: Annotated[
        bool,
        typer.Option(
            "--keep-clock", help="The times were on the new `timezone`'s clock all along."
        ),
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Copy a network to a new one with other settings, such as its time zone, unit or step."""
    from notmf_service.cli.copying import NetworkCopy
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        NetworkCopy(client, name, new, _parsed(settings or []), keep_numbers, keep_clock).run()


@networks.command()
def delete(
    name: Existing,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Delete a network with all its readings, after asking."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        readings = client.get_network(name).status.readings
        if not yes:
            typer.confirm(f"Delete {name} and its {readings:,} readings for good?", abort=True)
        client.delete_network(name)
    typer.echo(f"Deleted {name}.")


def _parsed(settings: list[str]) -> dict[str, object]:
    """A value is JSON if it can be, and otherwise text."""
    changes: dict[str, object] = {}
    for each in settings:
        setting, equals, text = each.partition("=")
        if not equals:
            raise typer.BadParameter(f"give {each!r} a value, as in {each}=VALUE.")
        changes[setting := setting.replace("-", "_")] = text
        with suppress(ValueError):
            changes[setting] = json.loads(text)
    return changes
