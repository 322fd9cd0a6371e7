"""`notmf serve` and `notmf worker`, with the flags that `demo` shares."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from notmf_service.cli.options import bad_option, flag_for
from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from notmf_service.config import ServerConfig

# None leaves the choice to a NOTMF_* variable, and then to ServerConfig.
Host = Annotated[str | None, Option(help="Address to listen on.", show_default="127.0.0.1")]
Port = Annotated[int | None, Option(help="Port to listen on; 0 picks one.", show_default="8000")]
RootPath = Annotated[
    str | None, Option(help="The URL prefix of the service behind a reverse proxy, like /notmf.")
]
DataDir = Annotated[
    Path | None, Option(help="Where the embedded store keeps data.", show_default="notmf-data")
]
RedisUrl = Annotated[str | None, Option(help="The Redis or Valkey server that holds the data.")]
Workers = Annotated[int | None, Option(help="How many API processes.", show_default="1")]
AllowAnonymous = Annotated[
    bool | None,
    Option(
        "--allow-anonymous",
        help="Accept connections from other machines even though no API key is set.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(help="A Dask scheduler, like tcp://10.0.0.5:8786, whose workers share each fit."),
]


def server_config(**flags: object) -> "ServerConfig":
    from pydantic import ValidationError

    from notmf_service.config import ServerConfig

    def known_as(field: str) -> str:
        variable = f"NOTMF_{field.upper()}"
        return f"{flag_for(field)} or {variable}" if field in flags else variable

    try:
        given = {name: value for name, value in flags.items() if value is not None}
        return ServerConfig(**given)  # type: ignore[arg-type]
    except ValidationError as error:
        raise bad_option(error, known_as=known_as) from error


if TYPE_CHECKING:
    from notmf_service.config import ServerConfig


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    workers: Workers = None,
    fit_worker: Annotated[
        bool | None,
        typer.Option(
            "--fit-worker/--no-fit-worker",
            help="Fit (train) models in this server, or leave that to `notmf worker`.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    allow_anonymous: AllowAnonymous = None,
    root_path: RootPath = None,
) -> None:
    """Run the service, on its embedded store unless given --redis-url.

    Each option is also an environment variable: --data-dir is NOTMF_DATA_DIR.
    """
    from notmf_service.server import pooled_metrics, running_service

    config = server_config(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        fit_worker=fit_worker,
        scheduler=scheduler,
        allow_anonymous=allow_anonymous,
        root_path=root_path,
    )
    refuse_open_door(config)
    with until_stopped(), pooled_metrics(), running_service(config) as service:
        store = "Redis" if config.redis_url else config.data_dir.resolve()
        typer.echo(f"Serving at {service.url}, with data in {store}.")
        typer.echo(f"The dashboard is at {service.url}/ and the API at {service.url}/docs")
        service.supervise()


def worker(redis_url: RedisUrl = None, scheduler: Scheduler = None) -> None:
    """Fit (train) models for the servers that share a Redis."""
    from notmf_service.server import work

    config = server_config(redis_url=redis_url, scheduler=scheduler)
    if config.redis_url is None:
        raise InvalidInputError(
            "A worker needs the servers' Redis: pass --redis-url or set NOTMF_REDIS_URL."
        )
    work(config.redis_url, config.scheduler)


def refuse_open_door(config: "ServerConfig") -> None:
    if config.keys_file:  # Later a broken file leaves the old keys, but now there are none.
        from notmf_service.keys import read_keys

        read_keys(config.keys_file)
    if not (config.has_keys or config.allow_anonymous or _is_loopback(config.host)):
        raise InvalidInputError(
            f"With no key, anyone who reaches {config.host} could read and delete everything. "
            "Set NOTMF_WRITE_KEYS, or pass --allow-anonymous (NOTMF_ALLOW_ANONYMOUS=true)."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def until_stopped() -> Iterator[None]:
    """Leave the block quietly at SIGINT or SIGTERM. Further signals do not cut clean-up short."""
    signals = (signal.SIGINT, signal.SIGTERM)

    def interrupt(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in signals:
        signal.signal(number, interrupt)
    with suppress(KeyboardInterrupt):
        yield
