"""`notmf forecast`."""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url
from notmf_service.cli.output import emit, print_table, warn_of_stale_feed
from notmf_service.units import Unit

if TYPE_CHECKING:
    import polars as pl

_TABLE_SEGMENTS = 40
_STEPS_PER_TABLE = 6


def forecast(
    network: NetworkName,
    horizon: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many steps ahead. A step is one time slot of the network, such as an hour.",
            show_default="6",
        ),
    ] = None,
    segments: Annotated[
        str | None, typer.Option(help="Segment ids, comma-separated.", show_default="all")
    ] = None,
    unit: Annotated[
        Unit | None, typer.Option(help="Unit of the speeds.", show_default="the network's")
    ] = None,
    level: Annotated[
        float | None,
        typer.Option(
            help="Add lower and upper bounds that should contain this percentage of actual "
            "speeds, like 90."
        ),
    ] = None,
    format: Annotated[
        Literal["csv", "rows", "parquet", "arrow", "osrm"] | None,
        typer.Option(help="Print in this file format; rows is JSON.", show_default=False),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Print a forecast: a table at a terminal, CSV in a pipe."""
    if format in ("parquet", "arrow") and sys.stdout.isatty():
        raise typer.BadParameter(f"{format} is not text: add `> forecast.{format}`.")

    from notmf_service.client import Client

    ids = segments.split(",") if segments else None
    with Client(url, key=key) as client:
        about = client.get_network(network)
        if about.status.stale and about.status.origin:
            warn_of_stale_feed(about.status.origin)
        if format or not sys.stdout.isatty():
            emit(
                client.export_forecast(
                    network,
                    format=format or "csv",
                    horizon=horizon,
                    segments=ids,
                    unit=unit,
                    level=level,
                )
            )
            return
        speeds = client.forecast(network, horizon=horizon, segments=ids, unit=unit, level=level)
    zone = about.settings.timezone
    typer.echo(f"{network}: {unit or about.settings.unit} by {about.status.method}, {zone} time")
    _print_tables(speeds, zone)


def _print_tables(speeds: "pl.DataFrame", zone: str) -> None:
    from notmf_service.zones import zone_named

    steps, local = speeds.partition_by("timestamp"), zone_named(zone)
    ids = steps[0]["segment_id"]
    for first in range(0, len(steps), _STEPS_PER_TABLE):
        shown = steps[first : first + _STEPS_PER_TABLE]
        starts = (step["timestamp"][0].astimezone(local).strftime("%d %b\n%H:%M") for step in shown)
        rows = [
            (segment, *(_cell(step.row(row, named=True)) for step in shown))
            for row, segment in enumerate(ids.head(_TABLE_SEGMENTS))
        ]
        print_table(["segment", *starts], rows)
    if (hidden := len(ids) - _TABLE_SEGMENTS) > 0:
        typer.echo(f"{hidden:,} more segments: choose with --segments, or pipe for all as CSV.")


def _cell(row: dict[str, float]) -> str:
    bounds = f" ({row['lower']:.0f}-{row['upper']:.0f})" if "lower" in row else ""
    return f"{row['speed']:.1f}{bounds}"
