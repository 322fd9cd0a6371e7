"""What matching needs of a network."""

import io

import polars as pl

from notmf_service.client import Client
from notmf_service.errors import ConflictError, NotFoundError
from notmf_service.settings import NetworkSettings


def road_map(client: Client, network: str) -> bytes:
    """Its details as Parquet. Raises unless some segments have lines."""
    try:
        details = client.get_map(network)
        shapes = pl.read_parquet(io.BytesIO(details), columns=["geometry"]).to_series()
        if shapes.str.contains("LineString", literal=True).any():
            return details
    except NotFoundError:
        pass
    raise ConflictError(
        f"{network} has no map to match pings to. Give it one with "
        f"`notmf ingest --network {network} --segments city.osm.pbf`."
    )


def settings_for_pings(
    client: Client, network: str, *, timezone: str | None, step_minutes: int | None
) -> NetworkSettings:
    """Until its first reading, a network takes these settings, and harmonic averaging."""
    about = client.get_network(network)
    settings = about.settings
    if not about.status.readings:
        zone = timezone if settings.timezone == "UTC" else None
        given = {"averaging": "harmonic", "timezone": zone, "step_minutes": step_minutes}
        changes = {name: value for name, value in given.items() if value}
        return NetworkSettings.model_validate(settings.model_dump(exclude_unset=True) | changes)
    if step_minutes not in (None, settings.step_minutes):
        raise ConflictError(
            f"{network} already has steps of {settings.step_minutes} minutes. "
            "Leave out --step-minutes, or name a new network."
        )
    return settings


def adopt(client: Client, network: str, settings: NetworkSettings) -> None:
    """Store what `settings_for_pings` chose."""
    chosen = {"averaging", "timezone", "step_minutes"}
    client.put_network(network, **settings.model_dump(include=chosen))
