"""Reading the roads, barriers and turn restrictions of an OpenStreetMap file, with pyosmium."""

import bz2
import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import accumulate, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from notmf_service.config import DEFAULT_LIMITS
from notmf_service.errors import InvalidInputError, ServiceError, TooLargeError
from notmf_service.osm import tags
from notmf_service.osm.unpacking import unpacked_sizes
from notmf_service.readings.formats.unsupported import OSM_PBF, OSM_XML

if TYPE_CHECKING:
    from osmium.osm import Relation, Way

MOST_BYTES, MOST_SEGMENTS = 300_000_000, DEFAULT_LIMITS.max_segments
_MOST_SWELLING, _ALWAYS_UNPACKED_BYTES = 50, 16_000_000
_MOST_WAY_NODES = 100_000  # OpenStreetMap itself allows 2,000.
_OF_DAMAGE = RuntimeError, ValueError, IndexError, OSError, EOFError, zlib.error
_CUT_IT = "Cut out your area with `osmium extract --bbox WEST,SOUTH,EAST,NORTH`."
_FORMATS = "pbf", "osm", "osm.gz", "osm.bz2"
_LONGEST_NAME = 256

Point = tuple[float, float]


class Road(NamedTuple):
    way: int
    name: str | None
    road_class: str
    limits: dict[bool, float | None]  # for each direction that may be driven
    runs: list[list[int]]  # its nodes, in several runs if the extract lacks some


class Restriction(NamedTuple):
    rule: Literal["no", "only"]
    from_ways: list[int]
    via: int | None  # None if it passes through ways, and not through one node
    to_ways: list[int]


@dataclass
class Extract:
    roads: dict[int, Road] = field(default_factory=dict)
    points: dict[int, Point] = field(default_factory=dict)
    barriers: set[int] = field(default_factory=set)
    restrictions: list[Restriction] = field(default_factory=list)
    cut_roads: int = 0


def map_format(path: Path) -> str | None:
    """Osmium's name for the format, by the file's first bytes or else its name. None if no map."""
    if not path.is_file():  # A pipe can be read only once.
        return None
    for kind, mark, opener in (
        ("pbf", OSM_PBF, open),
        ("osm", OSM_XML, open),
        ("osm.gz", OSM_XML, gzip.open),
        ("osm.bz2", OSM_XML, bz2.open),
    ):
        with suppress(OSError, EOFError, zlib.error), opener(path, "rb") as file:
            if re.match(mark, file.read(512)):
                return kind
    return next((kind for kind in _FORMATS if path.name.lower().endswith(f".{kind}")), None)


def read_extract(path: Path) -> Extract:
    if (size := path.stat().st_size) > MOST_BYTES:
        raise TooLargeError(
            f"{path} has {size / 1e6:,.0f} MB, and a map may have {MOST_BYTES / 1e6:,.0f}. "
            f"{_CUT_IT} Save it as .osm.pbf, which is the smallest format."
        )
    try:
        import osmium
    except ImportError:
        raise ServiceError(
            "Reading an OpenStreetMap file needs pyosmium: pip install 'notmf[osm]'"
        ) from None
    try:
        kind = map_format(path) or "osm"
        _refuse_swelling(path, kind, max(_MOST_SWELLING * size, _ALWAYS_UNPACKED_BYTES))
        return _read(path, kind)
    except (*_OF_DAMAGE, osmium.InvalidLocationError) as error:
        raise InvalidInputError(
            f"{path} is damaged, or is not an OpenStreetMap file ({error}). Download it again."
        ) from error


def refuse_too_many(segments: int) -> None:
    if segments > MOST_SEGMENTS:
        raise TooLargeError(f"The map has more than {MOST_SEGMENTS:,} segments. {_CUT_IT}")


def _refuse_swelling(path: Path, kind: str, most: int) -> None:
    if any(size > most for size in accumulate(unpacked_sizes(path, kind))):
        raise TooLargeError(
            f"{path} unpacks to more than {_MOST_SWELLING} times its size. If you trust it, "
            "unpack it with `osmium cat FILE -o plain.osm.pbf -f pbf,pbf_compression=none`."
        )


def _read(path: Path, kind: str) -> Extract:
    """Nodes have a pass of their own, so the file's order does not matter."""
    import osmium
    from osmium.filter import KeyFilter

    file, extract = osmium.io.File(str(path.absolute()), kind), Extract()
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()

    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    for node in nodes.with_filter(KeyFilter("barrier")):
        if tags.stops_cars(dict(node.tags)):
            extract.barriers.add(node.id)

    others = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION).with_filter(locations)
    for each in others.with_filter(KeyFilter("highway", "type")):
        if isinstance(each, osmium.osm.Way) and each.visible:
            _add_road(extract, each)
        elif isinstance(each, osmium.osm.Relation) and each.visible:
            _add_restriction(extract, each)
    return extract


def _add_road(extract: Extract, way: "Way") -> None:
    given = dict(way.tags)
    if not (directions := tags.directions(given)):
        return
    if len(way.nodes) > _MOST_WAY_NODES:
        raise TooLargeError(f"Way {way.id} has more than {_MOST_WAY_NODES:,} nodes. Split it.")
    nodes = [(node.ref, node.location) for node in way.nodes]
    if way.id < 0 or any(number < 0 for number, _ in nodes):
        raise InvalidInputError(
            f"Way {way.id} has negative ids, which an editor gives to what is not uploaded yet. "
            "They do not last, so they cannot name segments. Upload the edits, or run "
            "`osmium renumber` and give its output to your router too."
        )
    found = {n: (round(at.lon, 6), round(at.lat, 6)) for n, at in nodes if at.valid()}
    numbers = [number for number, _ in groupby(number for number, _ in nodes)]
    runs = [list(run) for is_found, run in groupby(numbers, found.__contains__) if is_found]
    name = given.get("name", given.get("ref", ""))[:_LONGEST_NAME] or None
    limits = {forward: tags.speed_limit_kmh(given, forward) for forward in directions}
    extract.cut_roads += len(found) < len(set(numbers))
    if runs := [run for run in runs if len(run) > 1]:
        extract.points.update(found)
        extract.roads[way.id] = Road(way.id, name, given["highway"], limits, runs)
        refuse_too_many(len(extract.roads))


def _add_restriction(extract: Extract, relation: "Relation") -> None:
    def members(role: str, kind: str) -> list[int]:
        return [each.ref for each in relation.members if (each.role, each.type) == (role, kind)]

    if rule := tags.turn_rule(dict(relation.tags)):
        via = nodes[0] if len(nodes := members("via", "n")) == 1 else None
        extract.restrictions.append(
            Restriction(rule, members("from", "w"), via, members("to", "w"))
        )
