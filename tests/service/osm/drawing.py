"""Small OpenStreetMap files. Node 23 lies in row 2 and column 3 of a grid of about 100 m."""

import bz2
import gzip
from xml.sax.saxutils import quoteattr

import osmium


def place(node):
    return round(10 + node % 10 * 0.002, 6), round(56 + node // 10 * 0.001, 6)


def _tags(tags):
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())


def node(number, **tags):
    lon, lat = place(number)
    return f'<node id="{number}" lon="{lon}" lat="{lat}">{_tags(tags)}</node>'


def way(number, *nodes, **tags):
    refs = "".join(f'<nd ref="{each}"/>' for each in nodes)
    return f'<way id="{number}">{refs}{_tags({"highway": "residential"} | tags)}</way>'


def turn(source, via, target, *, via_type="node", **tags):
    members = ("way", source, "from"), (via_type, via, "via"), ("way", target, "to")
    listed = "".join(f'<member type="{t}" ref="{n}" role="{role}"/>' for t, n, role in members)
    return f'<relation id="1">{listed}{_tags({"type": "restriction"} | tags)}</relation>'


def xml(*elements):
    return f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(elements)}</osm>'.encode()


def packed(file, kind):
    if kind != "osm.pbf":
        pack = {"osm": bytes, "osm.gz": gzip.compress, "osm.bz2": bz2.compress}[kind]
        return pack(file.read_bytes())
    with osmium.SimpleWriter(copy := file.with_name("copy.osm.pbf")) as writer:
        osmium.apply(file, writer)
    return copy.read_bytes()


GRID = "".join(map(node, range(1, 50)))
