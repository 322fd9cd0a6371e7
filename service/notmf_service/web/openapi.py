"""What /openapi.json needs, beyond what FastAPI derives, for generated clients to work."""

import json
from datetime import datetime
from functools import cache
from typing import Any, Literal

from fastapi import FastAPI
from pydantic import BaseModel, Field

from notmf_service.schemas import Problem
from notmf_service.settings import NetworkSettings


class ReadingColumns(BaseModel):
    """Speeds at one instant, one for each id."""

    timestamp: datetime
    segment_ids: list[str | int]
    speeds: list[float | None]
    counts: list[float | None] | None = None


class ReadingRecord(BaseModel):
    segment_id: str | int
    timestamp: datetime
    speed: float | None
    count: float | None = None


class TripRecord(BaseModel):
    """A finished trip. Give either `segments` or the two points."""

    depart: datetime
    seconds: float
    segments: list[str] | None = Field(default=None, description="Ids, in driving order.")
    from_lon: float | None = None
    from_lat: float | None = None
    to_lon: float | None = None
    to_lat: float | None = None


class FeatureCollection(BaseModel):
    """GeoJSON. A feature's properties hold its `segment_id` and `name`."""

    type: Literal["FeatureCollection"]
    features: list[dict[str, Any]]


# Routes read or write these models as bytes, so FastAPI leaves them out of the schema.
_UNSEEN = Problem, ReadingColumns, ReadingRecord, TripRecord, FeatureCollection


def reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def complete_schema(app: FastAPI) -> None:
    derive = app.openapi

    @cache
    def completed() -> dict[str, Any]:
        document = derive()
        schemas = document["components"]["schemas"]
        schemas |= {model.__name__: model.model_json_schema() for model in _UNSEEN}
        _describe_defaults(schemas[NetworkSettings.__name__])
        for path in document["paths"].values():
            for operation in path.values():
                for body in operation.get("requestBody", {}).get("content", {}).values():
                    body["schema"] = _without_null(body["schema"])
        return document

    app.openapi = completed  # type: ignore[method-assign]


def _describe_defaults(schema: dict[str, Any]) -> None:
    """A generated client sends every `default`, which would reset settings that nobody named."""
    for field in schema["properties"].values():
        if (default := field.pop("default", None)) is not None:
            note = f"A new network has `{json.dumps(default)}`."
            field["description"] = f"{field.get('description', '')} {note}".lstrip()


def _without_null(schema: dict[str, Any]) -> dict[str, Any]:
    """Drop `null` from an optional body's type, or generated clients cannot omit the body."""
    match schema:
        case {"anyOf": [dict(body), {"type": "null"}]}:
            return body
    return schema
