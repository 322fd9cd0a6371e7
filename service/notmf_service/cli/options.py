"""Options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from pydantic import ValidationError

    from notmf_service.config import ServerConfig

DEFAULT_URL = "http://127.0.0.1:8000"
_SERVER_FLAGS = "host", "port", "data_dir", "redis_url", "workers", "fit_worker", "allow_anonymous"

Url = Annotated[str, Option(envvar="NOTMF_URL", help="Where the service is.")]
Key = Annotated[str | None, Option(envvar="NOTMF_KEY", help="The service's key, if it wants one.")]
NetworkName = Annotated[str, Option("--network", "-n", help="The network's name.")]

# None leaves the choice to a NOTMF_* variable, and then to ServerConfig.
Host = Annotated[str | None, Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, Option(help="Port to listen on; 0 picks one.", show_default="8000")]
DataDir = Annotated[
    Path | None, Option(help="Where the embedded store keeps data.", show_default="notmf-data")
]
RedisUrl = Annotated[str | None, Option(help="The Redis or Valkey server that holds the data.")]
Workers = Annotated[int | None, Option(help="How many API processes.", show_default="1")]
AllowAnonymous = Annotated[
    bool | None,
    Option("--allow-anonymous", help="Listen beyond this machine although no key is set."),
]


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
    if variables and field not in _SERVER_FLAGS:
        option = f"NOTMF_{field.upper()}"
    else:
        option = f"--{field.replace('_', '-')}" + (
            f" or NOTMF_{field.upper()}" if variables else ""
        )
    return InvalidInputError(f"{option}: {complaint['msg'].removeprefix('Value error, ')}.")
