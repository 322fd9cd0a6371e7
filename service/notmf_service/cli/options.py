"""The options that name a network on a service, and the error for any bad option."""

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

from typer import Option

from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from pydantic import ValidationError

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, Option(envvar="NOTMF_URL", help="The URL of the notmf service.")]
Key = Annotated[
    str | None, Option(envvar="NOTMF_KEY", help="The API key, if the service requires one.")
]
NetworkName = Annotated[str, Option("--network", "-n", help="The name of the road network.")]
LeastVehicles = Annotated[
    int, Option(min=1, max=100, help="Give a speed only where so many vehicles were seen.")
]
Trips = Annotated[bool, Option(help="Upload trips too, from which arrival times are learned.")]


def flag_for(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def bad_option(
    error: "ValidationError", *, known_as: Callable[[str], str] = flag_for
) -> InvalidInputError:
    """The first complaint, under the name by which the user knows its field."""
    complaint = error.errors()[0]
    option = known_as(str(complaint["loc"][0]))
    return InvalidInputError(f"{option}: {complaint['msg'].removeprefix('Value error, ')}.")


def instant(meaning: str) -> object:
    return Option(parser=datetime.fromisoformat, metavar="TIME", help=meaning)
