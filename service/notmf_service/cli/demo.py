"""`notmf demo`."""

import secrets
import threading
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from notmf_service.cli.serve import (
    AllowAnonymous,
    Host,
    Port,
    RedisUrl,
    RootPath,
    Workers,
    refuse_open_door,
    server_config,
    until_stopped,
)

_WELCOME = """
The simulated city is fitted, and its feed is running.

  Open  {url}/  (the API is at {url}/docs)
  Try   curl {header}'{url}/v1/networks/{network}/forecast?horizon=3&segments={segment}'

Press Ctrl-C to stop."""


def demo(
    segments: Annotated[int, typer.Option(min=1, help="Road segments in the city.")] = 2000,
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where to keep data.", show_default="a temporary directory")
    ] = None,
    redis_url: RedisUrl = None,
    workers: Workers = None,
    allow_anonymous: AllowAnonymous = None,
    root_path: RootPath = None,
) -> None:
    """Run the service with a simulated city, its fitted model and live readings."""
    from urllib.parse import quote

    from pydantic import SecretStr

    from notmf_service.client import Client
    from notmf_service.demo import NETWORK, load_city
    from notmf_service.server import pooled_metrics, running_service

    config = server_config(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        fit_worker=True,
        allow_anonymous=allow_anonymous,
        root_path=root_path,
    )
    refuse_open_door(config)
    key = None
    if config.has_keys:  # The feed gets a key of its own, so that a demo can be read-only.
        key = secrets.token_urlsafe()
        config = config.model_copy(update={"write_keys": (*config.write_keys, SecretStr(key))})
    with until_stopped(), pooled_metrics(), ExitStack() as stack:
        if "data_dir" not in config.model_fields_set:
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="notmf-demo-")))
            config = config.model_copy(update={"data_dir": scratch})
        service = stack.enter_context(running_service(config))
        client = stack.enter_context(Client(service.url, key=key))

        typer.echo(f"Simulating a city of {segments:,} road segments and fitting its model...")
        feed = load_city(client, segments=segments)
        stop = threading.Event()
        feeder = threading.Thread(target=feed.run, args=[stop])
        feeder.start()
        stack.callback(feeder.join)
        stack.callback(stop.set)

        segment = quote(client.forecast(NETWORK, horizon=1)["segment_id"][0])
        header = '-H "Authorization: Bearer $NOTMF_KEY" ' if key else ""
        typer.echo(
            _WELCOME.format(header=header, url=service.url, network=NETWORK, segment=segment)
        )
        service.supervise()
