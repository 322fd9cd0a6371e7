"""Sending a map to a network, and saying how it differs from the one before."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import orjson
import polars as pl

from notmf_service.cli.output import progress_bar, warn
from notmf_service.client import Client
from notmf_service.errors import InvalidInputError, TooLargeError, UnavailableError
from notmf_service.osm.changes import Changes, Gone, compare
from notmf_service.osm.features import Feature, off_the_map, on_the_map
from notmf_service.osm.segments import RoadMap

_PART_SEGMENTS, _SMALLEST_PART = 50_000, 20

_T = TypeVar("_T")


def upload_map(client: Client, network: str, road_map: RoadMap) -> None:
    warn(road_map.warnings)
    changes = compare(client.segments(network), road_map)
    listing = _write_list(client, network, changes.gone) if changes.gone else None
    send_features(
        client,
        network,
        road_map.segments,
        lambda each: on_the_map(each, road_map, is_redrawn=each.id in changes.redrawn),
    )
    send_features(client, network, changes.gone, off_the_map)

    print(_summary(road_map, changes))
    if listing:
        _explain_gone(client, network, changes.gone, listing)
    if changes.outside:
        advice = (
            f"{len(changes.outside):,} segments of an earlier map, such as {changes.outside[0]}, "
            "lie outside this extract, and routes still use them. If they should go, remove them "
            f"with DELETE /v1/networks/{network}/segments, which deletes their readings too."
        )
        warn([advice])


def send_features(
    client: Client, network: str, items: Sequence[_T], feature: Callable[[_T], Feature]
) -> None:
    """In parts, which are halved for as long as the server or a proxy finds them too large."""
    sent, size = 0, _PART_SEGMENTS
    with progress_bar() as show:
        while part := items[sent : sent + size]:
            show("Uploading the map", sent / len(items))
            collection = {"type": "FeatureCollection", "features": list(map(feature, part))}
            try:
                warn(client.patch_segments(network, orjson.dumps(collection)).warnings)
            except TooLargeError:
                if (size := len(part) // 2) < _SMALLEST_PART:
                    raise
            except UnavailableError as error:
                raise UnavailableError(
                    f"{error} The map is not whole yet. It is safe to run the same command again."
                ) from error
            else:
                sent += len(part)


def _summary(road_map: RoadMap, changes: Changes) -> str:
    ways = len({each.road.way for each in road_map.segments})
    summary = f"Map: {len(road_map.segments):,} segments on {ways:,} ways."
    if changes.is_first:
        return summary
    fates = Counter(each.fate for each in changes.gone)
    return (
        f"{summary} Since the last map: {changes.added:,} added, {fates['dropped']:,} dropped, "
        f"{fates['split']:,} split, {fates['replaced']:,} replaced under a new id."
    )


def _write_list(client: Client, network: str, gone: Sequence[Gone]) -> Path:
    """It is written before anything changes, since afterwards it cannot be worked out."""
    file = Path(f"{network}-map-changes-{client.get_network(network).status.version}.csv")
    rows = [(each.id, each.fate, each.has_readings, " ".join(each.successors)) for each in gone]
    table = pl.DataFrame(rows, ["segment_id", "change", "has_readings", "new_ids"], orient="row")
    try:
        file.write_text(table.write_csv(quote_style="never"))
    except OSError as error:
        raise InvalidInputError(
            f"Cannot write {file}, the list of the map's changes: {error.strerror}. "
            "Run the command in a folder that you can write to."
        ) from error
    return file


def _explain_gone(client: Client, network: str, gone: Sequence[Gone], listing: Path) -> None:
    print(f"Routes no longer use {len(gone):,} old segments, which {listing} lists.")
    if with_readings := sum(each.has_readings for each in gone):
        advice = (
            f"{with_readings:,} of the old segments have readings, which stay under their old ids. "
            "New segments start with none. To give one an old segment's history, use "
            f"POST /v1/networks/{network}/segments/rename?merge=true."
        )
        warn([advice])
    ids = {each.id for each in gone}
    lists = [("closure", each.name, each.segments) for each in client.closures(network)]
    lists += [("corridor", each.name, each.segments) for each in client.corridors(network)]
    warn(
        f"The {kind} {name!r} names old segments, such as {min(old)}. Put it again with the "
        "new ids."
        for kind, name, segments in lists
        if (old := ids.intersection(segments))
    )
