"""Endpoints for alerts: the list, and server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict

from notmf_service.errors import BusyError, NotFoundError, ServiceError, UnavailableError
from notmf_service.schemas import Alert, AlertList
from notmf_service.state.network import Metadata
from notmf_service.store.writer import Store
from notmf_service.web.encoding import to_json
from notmf_service.web.parameters import Instant, Name, TheStore

router = APIRouter(prefix="/v1/networks/{network}", tags=["alerts"])

_POLL_SECONDS, _PING_SECONDS = 0.5, 15


class AlertQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: Instant | None = None
    end: Instant | None = None


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/alerts")
def get_alerts(network: Name, query: Annotated[AlertQuery, Query()], store: TheStore) -> AlertList:
    """List the open alerts or, with `start` or `end`, the alerts that were open in that range."""
    meta, log = store.alerts.read(network)
    if not (query.start or query.end):
        return AlertList(alerts=[alert for alert in log.alerts if not alert.closed])
    always = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)
    first, last = meta.grid.ordered(query.start or always[0], query.end or always[1])
    found = [a for a in log.alerts if a.opened <= last and (a.closed or last) >= first]
    return AlertList(alerts=found)


@router.get("/stream", response_class=EventStream)
def get_stream(
    network: Name,
    request: Request,
    store: TheStore,
    seconds: Annotated[int, Query(ge=0, le=86_400, description="How long to stay open.")] = 3600,
    last_event_id: Annotated[str | None, Header(pattern=r"^[0-9]{1,18}-[0-9a-f]*$")] = None,
) -> EventStream:
    """Server-sent events: `version` when the forecast changes, `alert` when one opens or closes."""
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    try:
        store.metadata(network)  # This refuses a network that is missing.
        newest = max((number for number, _ in store.alerts.events_after(network, 0)), default=0)
        request.state.budget.listen()
    except (BusyError, UnavailableError):
        # A browser's EventSource gives up at an error, but connects again after an empty stream.
        if last_event_id and request.headers.get("accept") == EventStream.media_type:
            return EventStream([b": try again\n\n"], headers=headers)
        raise
    cursor = last_event_id or f"{newest}-"
    seconds = 0 if request.scope["sent_method"] == "HEAD" else seconds
    events = _events(store, network, cursor, seconds, request.state.check_key)
    return EventStream(events, headers=headers)


async def _events(
    store: Store, name: str, cursor: str, seconds: int, check_key: Callable[[], object]
) -> AsyncIterator[bytes]:
    """A listener reads the store at its own pace, so nothing piles up for a slow one.

    An event's id is the last alert event and the last version that the listener has had.
    """

    def news(after: int) -> tuple[Metadata | None, list[tuple[int, Alert]]]:
        meta = None
        with suppress(NotFoundError):  # A deleted network has its last events, and no version.
            meta = store.metadata(name)
        return meta, store.alerts.events_after(name, after)

    event, _, version = cursor.partition("-")
    deadline, pinged = time.monotonic() + seconds, 0.0
    with suppress(ServiceError):  # End the stream. The listener gets the error on reconnecting.
        while check_key():
            meta, alerts = await asyncio.to_thread(news, int(event))
            if meta and version != (current := f"{meta.version:x}{meta.version_token}"):
                version, data = current, {"version": meta.version, "origin": meta.origin}
                yield _event("version", f"{event}-{version}", to_json(data))
            for number, alert in alerts:
                event = str(number)
                yield _event("alert", f"{event}-{version}", alert.model_dump_json().encode())
            if not meta or time.monotonic() >= deadline:
                return
            if time.monotonic() > pinged + _PING_SECONDS:  # A proxy closes a silent stream.
                pinged = time.monotonic()
                yield b": ping\n\n"
            await asyncio.sleep(_POLL_SECONDS)


def _event(kind: str, cursor: str, data: bytes) -> bytes:
    return f"id: {cursor}\nevent: {kind}\ndata: ".encode() + data + b"\n\n"
