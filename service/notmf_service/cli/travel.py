"""`notmf route` and `notmf travel-time`."""

import json
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from notmf_service.cli.options import DEFAULT_URL, Key, NetworkName, Url, instant
from notmf_service.cli.output import warn, warn_of_stale_feed

if TYPE_CHECKING:
    from notmf_service.schemas import TravelTimes


Depart = Annotated[datetime | None, instant("When to leave, in ISO 8601; now by default.")]
Until = Annotated[
    datetime | None, instant("Also time a departure in each step (time slot) up to this time.")
]
ArriveBy = Annotated[
    datetime | None, instant("Find the latest departure that arrives by this time.")
]
Level = Annotated[
    float, typer.Option(help="The percentage of trips that the printed range should contain.")
]


def travel_time(
    network: NetworkName,
    segments: Annotated[
        str | None, typer.Option(help="The route's segment ids in driving order, comma-separated.")
    ] = None,
    corridor: Annotated[
        str | None, typer.Option(help="The name of a saved route, instead of --segments.")
    ] = None,
    depart: Depart = None,
    until: Until = None,
    arrive_by: ArriveBy = None,
    level: Level = 90,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Print how long a trip takes."""
    from notmf_service.client import Client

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
    _print_times(times, zone)


def route(
    network: NetworkName,
    start: Annotated[str, typer.Option("--from", metavar="LON,LAT", help="Where the trip begins.")],
    end: Annotated[str, typer.Option("--to", metavar="LON,LAT", help="Where it ends.")],
    depart: Depart = None,
    until: Until = None,
    arrive_by: ArriveBy = None,
    level: Level = 90,
    geojson: Annotated[
        bool, typer.Option("--geojson", help="Print it as a GeoJSON feature.")
    ] = False,
    url: Url = DEFAULT_URL,
    key: Key = None,
) -> None:
    """Print how long the quickest way between two points takes."""
    from notmf_service.client import Client

    try:
        points = [list(map(float, point.split(","))) for point in (start, end)]
    except ValueError:
        raise typer.BadParameter("give --from and --to like 10.203,56.153.") from None
    with Client(url, key=key) as client:
        found = client.route(
            network, *points, depart=depart, until=until, arrive_by=arrive_by, level=level
        )
        zone = client.get_network(network).settings.timezone
    warn(found.warnings)
    if geojson:
        properties = found.model_dump(mode="json")
        feature = {"type": "Feature", "geometry": properties.pop("geometry")}
        typer.echo(json.dumps(feature | {"properties": properties}))
    else:
        _print_times(found, zone)


def _print_times(times: "TravelTimes", zone: str) -> None:
    from notmf_service.zones import zone_named

    if times.stale and times.origin:
        warn_of_stale_feed(times.origin)
    free_flow = times.free_flow_seconds / 60
    typer.echo(f"{times.length_m / 1000:.1f} km, {free_flow:.1f} min at free flow. {zone} time:")
    if times.learned_from_trips:
        typer.echo(f"Times are door to door, learned from {times.learned_from_trips:,} trips.")
    if times.inferred_m:
        typer.echo(f"{times.inferred_m / 1000:.1f} km of it have no readings, so are estimated.")
    if flagged := times.set_aside + times.doubtful:
        warn([f"The sensors of {', '.join(flagged)} may be faulty."])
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
