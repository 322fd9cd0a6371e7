"""GeoJSON with flat properties, which is what GIS tools take as columns."""

from collections.abc import Iterable

import orjson
import polars as pl

from notmf_service.exports.rows import TIMESTAMP

MEDIA_TYPE = "application/geo+json"


def feature_collection(rows: pl.DataFrame, details: pl.DataFrame) -> bytes:
    """A feature for each row, with the name and geometry of its `segment_id`."""
    shapes = details.select("segment_id", "name", "geometry")
    table = rows.join(shapes, "segment_id", "left", maintain_order="left")
    table = table.with_columns(pl.selectors.datetime().dt.strftime(TIMESTAMP))
    return of_shapes(table.drop("geometry"), table["geometry"])


def of_shapes(rows: pl.DataFrame, shapes: Iterable[str | None]) -> bytes:
    """A feature for each row. `shapes` are their geometries, as JSON."""
    features = [
        {"type": "Feature", "geometry": shape and orjson.Fragment(shape), "properties": row}
        for row, shape in zip(rows.iter_rows(named=True), shapes, strict=True)
    ]
    return orjson.dumps({"type": "FeatureCollection", "features": features})
