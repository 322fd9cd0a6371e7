"""The dependencies and parameter types that endpoints share."""

import unicodedata
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from datetime import datetime
from itertools import chain
from typing import Annotated, Any, Literal

from fastapi import Depends, Path, Request, Response
from fastapi.routing import APIRoute
from pydantic import AfterValidator, BeforeValidator, Field

from notmf_service.config import NAME_PATTERN, Limits
from notmf_service.errors import InvalidInputError
from notmf_service.keys import Grant
from notmf_service.readings import refuse_unwieldy_json
from notmf_service.state.details import Box
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store

METHODS_WITH_BODY = "POST", "PUT", "PATCH"


async def _store(request: Request) -> Any:
    return request.state.store


async def _leases(request: Request) -> Any:
    return request.state.leases


async def _limits(request: Request) -> Any:
    return request.state.limits


async def _grant(request: Request) -> Any:
    return request.state.grant


async def _body(request: Request) -> bytes:
    return await request.body()


def _restore_plus(value: Any) -> Any:
    """In a query string, an offset's unescaped plus sign arrives as a space."""
    if isinstance(value, str) and "T" in value:
        return value.replace(" ", "+")
    return value


def _digits_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def listed_ids(values: Iterable[str], is_id: Callable[[str], bool]) -> list[str]:
    """Split a query's values into ids at commas, but keep a value whole if it is an id."""
    listed = ([value] if is_id(value) else value.split(",") for value in values)
    return list(filter(None, chain.from_iterable(listed)))


def box_of(bbox: str | None) -> Box | None:
    if bbox is None:
        return None
    with suppress(ValueError):
        west, south, east, north = map(float, bbox.split(","))
        if abs(west) <= 180 and abs(east) <= 180 and -90 <= south <= north <= 90:
            return west, south, east, north
    raise InvalidInputError(f"`bbox` is {bbox!r:.80}: give `west,south,east,north` in degrees")


def _within_calendar(instant: datetime) -> datetime:
    if not 2 <= instant.year <= 9998:
        raise ValueError("the year is out of range")
    return instant


def _label(name: str) -> str:
    """Check a corridor's or closure's name, and give accented letters one Unicode form."""
    name = unicodedata.normalize("NFC", name)
    has_controls = any(unicodedata.category(letter) == "Cc" for letter in name)
    if len(name) > 64 or name != name.strip() or name in (".", "..") or has_controls:
        raise ValueError("give up to 64 printable characters, with no space at either end")
    return name


TheStore = Annotated[Store, Depends(_store)]
TheLeases = Annotated[Leases, Depends(_leases)]
TheLimits = Annotated[Limits, Depends(_limits)]
TheGrant = Annotated[Grant, Depends(_grant)]
RawBody = Annotated[bytes, Depends(_body)]
Instant = Annotated[datetime, BeforeValidator(_restore_plus), AfterValidator(_within_calendar)]
InstantOrNow = Literal["now"] | Instant
Level = Annotated[float, Field(gt=0, lt=100)]
BoundingBox = Annotated[str, Field(description="`west,south,east,north`, in degrees.")]
SegmentId = Annotated[str, BeforeValidator(_digits_as_text), Field(min_length=1, max_length=256)]
Name = Annotated[
    str,
    Path(
        pattern=f"^{NAME_PATTERN}$",
        description="Up to 64 letters, digits, dots, dashes and underscores.",
        openapi_examples={"example": {"value": "example"}},
    ),
]
Label = Annotated[
    str,
    Path(
        description="Up to 64 characters of any script, without a slash.",
        openapi_examples={"example": {"value": "example"}},
    ),
    AfterValidator(_label),
]


class JsonRoute(APIRoute):
    """Reads the body as JSON whatever its content type, since `curl -d` calls it a form."""

    def get_route_handler(self) -> Callable[[Request], Any]:
        handle: Callable[[Request], Awaitable[Response]] = super().get_route_handler()

        async def handle_as_json(request: Request) -> Response:
            headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
            scope = {**request.scope, "headers": [*headers, (b"content-type", b"application/json")]}
            as_json = Request(scope, request.receive)
            if request.method in METHODS_WITH_BODY:
                refuse_unwieldy_json(await as_json.body(), request.state.limits.max_unpacked_bytes)
            return await handle(as_json)

        return handle_as_json
