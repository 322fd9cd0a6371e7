"""GTFS Realtime's vehicle positions as a table. See https://gtfs.org/realtime/reference."""

import re
from collections import Counter
from datetime import datetime
from typing import Any

import polars as pl

from notmf_service.errors import InvalidInputError
from notmf_service.gps.ping_rows import vehicle_number
from notmf_service.readings.formats.source import Source
from notmf_service.readings.table import Document, Table, row_numbers

Places = dict[int, tuple[float, float]]
"""The longitude and latitude at which each vehicle was last seen."""

# A message starts with its header, and the header with a version such as "2.0".
_HEADER = re.compile(rb"(?s)\n.{1,2}\n[\x01-\x08]\d")
_MOST_BYTES, _MOST_ENTITIES = 16 * 2**20, 200_000  # Two bytes can take a hundred once parsed.
_STALE_SECONDS = 300
_LATEST_SECONDS = 10**10
_SCHEMA = pl.Schema(
    {
        "vehicle_id": pl.String(),
        "timestamp": pl.Int64(),
        "lon": pl.Float64(),
        "lat": pl.Float64(),
        "route_id": pl.String(),
        "trip_id": pl.String(),
    }
)


def is_gtfs(start: bytes) -> bool:
    return bool(_HEADER.match(start))


def open_gtfs(
    source: Source, *, received: datetime | None, places: Places | None
) -> tuple[Document, Counter[str]]:
    """The positions that can be used, and how many others there were, by reason.

    An undated position takes the header's time, but only if `places` shows that the vehicle has
    moved. A feed repeats a position until it has a new one, and that is no standing vehicle.
    """
    with source.open() as (stream, _):
        data = stream.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES or len((message := _parse(data)).entity) > _MOST_ENTITIES:
        raise InvalidInputError(
            f"A GTFS Realtime message may have {_MOST_BYTES // 2**20} MiB and {_MOST_ENTITIES:,} "
            "entities, and this has more. Use a feed of vehicle positions alone."
        )
    sent = _seconds(message.header.timestamp) or (int(received.timestamp()) if received else None)
    rows, dropped = [], Counter[str]()
    for entity in _of_vehicles(message):
        report, vehicle_id = entity.vehicle, _vehicle_id(entity)
        place = report.position.longitude, report.position.latitude
        time, number = _seconds(report.timestamp), vehicle_number(vehicle_id)
        if entity.is_deleted:
            dropped["deleted by the feed"] += 1
        elif not (report.HasField("position") and report.position.IsInitialized()):
            dropped["with no position"] += 1
        elif time and sent and abs(sent - time) > _STALE_SECONDS:
            dropped["stale" if time < sent else "dated in the future"] += 1
        elif not time and places is None:
            dropped["with no time"] += 1
        elif not time and places and places.get(number) == place:
            dropped["repeated with no time"] += 1
        else:
            trip = _text(report.trip.route_id), _text(report.trip.trip_id)
            rows.append((vehicle_id, time or sent, *place, *trip))
            if places is not None:
                places[number] = place
    cells = pl.DataFrame(rows, _SCHEMA, orient="row").to_dict()
    table = Table(cells, row_numbers(len(rows)))
    return Document(list(cells), lambda _: iter([table]), form="GTFS Realtime"), dropped


def _parse(data: bytes) -> Any:
    try:
        from google.protobuf.message import DecodeError
        from google.transit.gtfs_realtime_pb2 import FeedMessage
    except ImportError:
        raise InvalidInputError(
            "Reading GTFS Realtime needs its bindings: pip install 'notmf[gtfs]'"
        ) from None
    try:
        return FeedMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise InvalidInputError(
            "The GTFS Realtime message is damaged or cut short. Download it again, as binary."
        ) from None


def _of_vehicles(message: Any) -> list[Any]:
    present = [entity for entity in message.entity if not entity.is_deleted]
    if present and not any(entity.HasField("vehicle") for entity in present):
        raise InvalidInputError(
            "This GTFS Realtime feed has no vehicle positions, only trip updates or alerts. "
            "Use the agency's VehiclePositions feed."
        )
    return [each for each in message.entity if each.HasField("vehicle") or each.is_deleted]


def _vehicle_id(entity: Any) -> str:
    """Only the entity's id is required, and some feeds number their entities anew each time."""
    vehicle, trip = entity.vehicle.vehicle, entity.vehicle.trip
    run = _text(trip.trip_id) and f"trip {_text(trip.trip_id)} {_text(trip.start_time)}"
    return _text(vehicle.id or vehicle.label or vehicle.license_plate or run or entity.id)


def _text(field: str | bytes) -> str:
    """Protobuf gives bytes for a string that is not UTF-8."""
    return field if isinstance(field, str) else field.decode(errors="replace")


def _seconds(timestamp: int) -> int:
    """The specification asks for seconds, but some feeds send a finer unit."""
    while timestamp > _LATEST_SECONDS:
        timestamp //= 1000
    return timestamp
