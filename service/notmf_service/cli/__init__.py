"""The `notmf` command. Commands import what they need when run, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from notmf_service.cli.backtest import backtest, tune
from notmf_service.cli.backup import backup, restore
from notmf_service.cli.convert import convert
from notmf_service.cli.demo import demo
from notmf_service.cli.export import export
from notmf_service.cli.feed import feed
from notmf_service.cli.forecast import forecast
from notmf_service.cli.ingest import ingest
from notmf_service.cli.keys import keys
from notmf_service.cli.match import match
from notmf_service.cli.networks import networks
from notmf_service.cli.queues import bottlenecks, queues
from notmf_service.cli.serve import serve, worker
from notmf_service.cli.simulate import simulate
from notmf_service.cli.travel import route, travel_time
from notmf_service.errors import ServiceError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_SERVING, _OFFLINE = (demo, serve, worker), (simulate, convert, backtest, tune)
_ASKING = forecast, route, travel_time, queues, bottlenecks
for command in (*_SERVING, ingest, match, feed, *_ASKING, backup, restore, *_OFFLINE):
    app.command()(command)
for name, group in {"networks": networks, "export": export, "keys": keys}.items():
    app.add_typer(group, name=name)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"notmf {version('notmf')}")
        raise typer.Exit


@app.callback()
def _notmf(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Streaming traffic-speed forecasts for sparse road networks."""


def main() -> None:
    try:
        app(prog_name="notmf")
    except ServiceError as error:
        sys.exit(f"Error: {error}")
