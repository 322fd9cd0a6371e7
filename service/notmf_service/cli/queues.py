"""`notmf queues` and `notmf bottlenecks`."""

import sys
from datetime import datetime
from typing import Annotated, Literal

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url, instant
from notmf_service.cli.output import emit, print_table, warn_of_stale_feed

_ROWS_AT_A_TERMINAL = 20

Format = Annotated[
    Literal["csv", "geojson"] | None,
    typer.Option(help="Print in this file format.", show_default=False),
]
Limit = Annotated[
    int | None, typer.Option(min=1, help="How many.", show_default="20 in a table, or else all")
]


def queues(
    network: NetworkName,
    at: Annotated[datetime | None, instant("A past or future time; now by default.")] = None,
    limit: Limit = None,
    format: Format = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Print the queues, the longest delay first: a table at a terminal, CSV in a pipe."""
    from notmf_service.client import Client
    from notmf_service.zones import zone_named

    with Client(url, key=key) as client:
        about = client.get_network(network)
        if about.status.stale and about.status.origin and not at:
            warn_of_stale_feed(about.status.origin)
        if format or not sys.stdout.isatty():
            emit(client.export_queues(network, format=format or "csv", at=at, limit=limit))
            return
        found = client.queues(network, at=at, limit=limit or _ROWS_AT_A_TERMINAL)

    def local(time: datetime | None) -> str:
        return f"{time.astimezone(zone_named(about.settings.timezone)):%a %H:%M}" if time else "?"

    rows = [
        (
            queue.name or queue.head,
            f"{queue.length_m / 1000:.1f} km",
            f"{queue.speed:.0f} {found.unit}",
            f"{queue.delay_seconds / 60:.1f} min",
            local(queue.since),
            local(queue.clears),
            "yes" if queue.is_typical else "no",
        )
        for queue in found.queues
    ]
    typer.echo(f"{network}, {local(found.at)}, {about.settings.timezone} time")
    print_table(["queue", "length", "speed", "delay", "since", "clears", "typical"], rows)


def bottlenecks(
    network: NetworkName,
    start: Annotated[datetime | None, instant("Four weeks before the end by default.")] = None,
    end: Annotated[datetime | None, instant("After the newest reading by default.")] = None,
    limit: Limit = None,
    format: Format = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Rank the places where queues begin: a table at a terminal, CSV in a pipe."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        if format or not sys.stdout.isatty():
            options = {"start": start, "end": end, "limit": limit}
            emit(client.export_bottlenecks(network, format=format or "csv", **options))
            return
        found = client.bottlenecks(
            network, start=start, end=end, limit=limit or _ROWS_AT_A_TERMINAL
        )
    rows = [
        (
            each.name or each.head,
            f"{each.occurrences:,}",
            f"{each.minutes / 60:,.1f}",
            f"{each.mean_length_m / 1000:.1f} km",
            f"{each.impact / 60_000:,.1f}",
        )
        for each in found.bottlenecks
    ]
    typer.echo(f"{network}, from {found.start:%FT%RZ} to {found.end:%FT%RZ}")
    print_table(["bottleneck", "queues", "hours", "mean length", "km x hours"], rows)
