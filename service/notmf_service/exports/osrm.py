"""OSRM's speed file: `from_node,to_node,km/h`, with no header."""

from collections.abc import Sequence

import polars as pl

from notmf.backend import Floats, Ints
from notmf_service.errors import ConflictError

_WAY_START_END = r"^[0-9]+_([0-9]+)_([0-9]+)$"
_U_V_KEY = r"^(?:([0-9]+)_([0-9]+)_0|([0-9]{3,})_([0-9]{3,})_[0-9])$"  # OSMnx's


def speed_file(
    ids: Sequence[str],
    kmh: Floats,
    last_steps: Ints,
    details: pl.DataFrame,
    *,
    keep_weights: bool = False,
) -> tuple[bytes, int]:
    """The file, and how many segments OSRM will not update from it.

    Those have no nodes or no speed, or a line with more points than they have nodes: some of their
    nodes are then no neighbours. A blank fourth column tells OSRM to keep its weights. Of
    segments that share a pair of nodes, as after a map update, the one that reported last has it.
    """
    routable = (
        pl.DataFrame(
            {"segment_id": pl.Series(ids, dtype=pl.String), "speed": kmh, "last": last_steps}
        )
        .join(
            details.select("segment_id", "nodes", "geometry"),
            "segment_id",
            "left",
            maintain_order="left",
        )
        .with_columns(nodes=pl.coalesce("nodes", *map(_nodes_in_id, (_U_V_KEY, _WAY_START_END))))
        .drop_nulls("nodes")
    )
    if routable.is_empty():
        raise ConflictError(
            "no segment has OpenStreetMap nodes: use ids like WAY_START_END, or give segments "
            "`from_node` and `to_node`, or a `nodes` list"
        )
    routable = routable.drop_nans("speed")
    edges = routable.select(
        start=pl.col("nodes").list.slice(0, pl.col("nodes").list.len() - 1),
        end=pl.col("nodes").list.slice(1),
        speed=pl.col("speed").round().cast(pl.Int32),  # 0 closes the road
        last="last",
    ).explode("start", "end")
    edges = edges.filter(pl.col("last") == pl.col("last").max().over("start", "end"))
    edges = edges.unique(["start", "end"], keep="last", maintain_order=True).drop("last")
    if keep_weights:
        edges = edges.with_columns(rate=pl.lit(None, pl.Float64))
    points = pl.col("geometry").str.count_matches(r"\[-?\d").fill_null(0)
    updated = routable.filter(points <= pl.col("nodes").list.len())
    return edges.write_csv(include_header=False).encode(), len(ids) - len(updated)


def _nodes_in_id(pattern: str) -> pl.Expr:
    segment = pl.col("segment_id")
    nodes = pl.concat_list(segment.str.extract_groups(pattern).struct.unnest()).list.drop_nulls()
    return pl.when(segment.str.contains(pattern)).then(nodes)
