"""A map's segments as the GeoJSON features that `PATCH /segments` takes."""

from typing import Any

from notmf_service.osm.changes import Gone
from notmf_service.osm.segments import MapSegment, RoadMap

Feature = dict[str, Any]


def on_the_map(segment: MapSegment, road_map: RoadMap, *, is_redrawn: bool) -> Feature:
    """It unsets what an older map may have said, and what was measured on an older line."""
    road = segment.road
    optional = {"name": road.name, "speed_limit_kmh": road.limits[segment.forward]}
    unset = [detail for detail, value in optional.items() if value is None]
    properties = {
        "segment_id": segment.id,
        "way": road.way,
        "forward": segment.forward,
        "road_class": road.road_class,
        "nodes": segment.nodes,
        "no_turn_to": sorted(segment.no_turn_to),
        "unset": [*unset, "miles", "edges"] if is_redrawn else unset,
    }
    line = {"type": "LineString", "coordinates": road_map.line(segment)}
    return {"type": "Feature", "properties": properties | optional, "geometry": line}


def off_the_map(gone: Gone) -> Feature:
    """With no line or nodes it joins no road. It keeps its length, which its corridors need."""
    unset = ["geometry", "nodes", "edges", "way", "forward", "no_turn_to"]
    properties = {"segment_id": gone.id, "length_m": gone.length_m, "unset": unset}
    return {"type": "Feature", "properties": properties, "geometry": None}
