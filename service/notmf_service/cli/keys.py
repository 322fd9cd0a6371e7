"""`notmf keys`."""

import json
import secrets
from typing import Annotated, Literal

import typer

from notmf_service.cli.options import bad_option

keys = typer.Typer(no_args_is_help=True, help="Make keys for a keys file.")


@keys.command()
def new(
    name: Annotated[str, typer.Argument(help="What the log calls it.")] = "new-key",
    access: Annotated[Literal["read", "write"], typer.Option(help="What it may do.")] = "read",
    networks: Annotated[
        list[str] | None,
        typer.Option("--network", "-n", help="A network that it is for.", show_default="all"),
    ] = None,
    hashed: Annotated[
        bool,
        typer.Option("--hashed", help="Put only its SHA-256 in the entry, and the key on stderr."),
    ] = False,
) -> None:
    """Print an entry with a new random key, to add to NOTMF_KEYS_FILE."""
    from pydantic import ValidationError

    from notmf_service.keys import Grant, digest

    try:
        entry = Grant(name=name, access=access, networks=networks).model_dump(exclude_none=True)
    except ValidationError as error:
        raise bad_option(error, known_as=str) from error
    key = secrets.token_hex(24)
    # The secret comes last, so that an entry which is cut short is no key at all.
    entry |= {"sha256": digest(key)} if hashed else {"key": key}
    lines = (f"{field} = {json.dumps(value, ensure_ascii=False)}" for field, value in entry.items())
    typer.echo("\n".join(["", "[[keys]]", *lines]))
    if hashed:
        typer.echo(f"The key is {key}. It is not shown again.", err=True)
