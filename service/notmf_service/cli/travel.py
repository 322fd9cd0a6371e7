"""`notmf travel-time` and `notmf export valhalla`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url
from notmf_service.cli.output import warn, warn_of_stale_feed

export = typer.Typer(no_args_is_help=True, help="Write forecasts as another tool's files.")


def _instant(meaning: str) -> object:
    return typer.Option(parser=datetime.fromisoformat, metavar="TIME", help=meaning)


def travel_time(
    network: NetworkName,
    segments: Annotated[
        str | None, typer.Option(help="The route's segment ids in driving order, comma-separated.")
    ] = None,
    corridor: Annotated[
        str | None, typer.Option(help="The name of a saved route, instead of --segments.")
    ] = None,
    depart: Annotated[
        datetime | None, _instant("When to leave, in ISO 8601; now by default.")
    ] = None,
    until: Annotated[
        datetime | None, _instant("Also time a departure in each step (time slot) up to this time.")
    ] = None,
    arrive_by: Annotated[
        datetime | None, _instant("Find the latest departure that arrives by this time.")
    ] = None,
    level: Annotated[
        float, typer.Option(help="The percentage of trips that the printed range should contain.")
    ] = 90,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Print how long a trip takes."""
    from notmf_service.client import Client
    from notmf_service.zones import zone_named

    with Client(url, key=key) as client:
        times = client.travel_times(
            network,
            segments=segments.split(",") if segments else None,
            corridor=corridor,
            depart=depart,
            until=until,
            arrive_by=arrive_by,
            level=level,
        )
        zone = client.get_network(network).settings.timezone
    if times.stale:
        warn_of_stale_feed(times.origin)
    free_flow = times.free_flow_seconds / 60
    typer.echo(f"{times.length_m / 1000:.1f} km, {free_flow:.1f} min at free flow. {zone} time:")
    for gap in times.gaps:
        way = "the way" if gap.metres is None else f"the {gap.metres:,.0f} m"
        warn([f"{gap.after!r} does not join {gap.before!r}. The times leave out {way} between."])
    columns = times.seconds, times.lower or [], times.upper or [], times.typical_seconds
    for departure, *seconds in zip(times.departures, *columns, strict=True):
        if seconds[0] is None:
            answer = f"closed at {', '.join(times.closed)}"
        else:
            minutes = ((each or 0) / 60 for each in seconds)
            answer = "{:.1f} min ({:.1f} to {:.1f}), typically {:.1f}".format(*minutes)
        is_best = len(times.departures) > 1 and departure == times.best_departure
        local = departure.astimezone(zone_named(zone))
        typer.echo(f"{local:%a %d %b %H:%M}  {answer}{'  best' if is_best else ''}")


@export.command()
def valhalla(
    directory: Annotated[Path, typer.Argument(help="Where to write the tiles' CSV files.")],
    network: NetworkName,
    way_edges: Annotated[
        Path | None,
        typer.Option(
            help="The way_edges.txt file from your Valhalla tile build.", show_default=False
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Write a week of forecasts for valhalla_add_predicted_traffic."""
    from notmf_service.client import Client

    with Client(url, key=key) as client:
        omitted = client.export_valhalla(network, directory, way_edges=way_edges)
    typer.echo(f"Wrote {directory}. Segments left out, as retired or without edges: {omitted:,}.")
