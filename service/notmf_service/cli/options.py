"""Options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from pydantic import ValidationError

    from notmf_service.config import ServerConfig

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[str, Option(envvar="NOTMF_URL", help="Where the service is.")]
NetworkName = Annotated[str, Option("--network", "-n", help="The network's name.")]

# None leaves the choice to a NOTMF_* variable, and then to ServerConfig.
Host = Annotated[str | None, Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, Option(help="Port to listen on; 0 picks one.", show_default="8000")]
DataDir = Annotated[
    Path | None, Option(help="Where the embedded store keeps data.", show_default="notmf-data")
]
RedisUrl = Annotated[str | None, Option(help="The Redis or Valkey server that holds the data.")]
Workers = Annotated[int | None, Option(help="How many API processes.", show_default="1")]


def server_config(**flags: object) -> "ServerConfig":
    from pydantic import ValidationError

    from notmf_service.config import ServerConfig

    try:
        given = {name: value for name, value in flags.items() if value is not None}
        return ServerConfig(**given)  # type: ignore[arg-type]
    except ValidationError as error:
        raise bad_option(error, variables=True) from error


def bad_option(error: "ValidationError", *, variables: bool = False) -> InvalidInputError:
    """The first complaint, under the name by which the user knows the option."""
    complaint = error.errors()[0]
    field = str(complaint["loc"][0])
    option = f"--{field.replace('_', '-')}" + (f" or NOTMF_{field.upper()}" if variables else "")
    return InvalidInputError(f"{option}: {complaint['msg'].removeprefix('Value error, ')}.")
