"""Time limits on a client, so that one which stalls or trickles cannot hold a slot for ever."""

import asyncio
import time
from collections.abc import Awaitable, Iterator
from contextlib import suppress
from typing import TypeVar

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from notmf_service.errors import StalledError
from notmf_service.web.parameters import METHODS_WITH_BODY

T = TypeVar("T")

_STALL_SECONDS = 30.0
_LEAST_BYTES_A_SECOND = 8192
_PIECE_BYTES = 2**16
_LINGER_SECONDS = 5


class _Allowance:
    """A token bucket of seconds. Waiting for the client drains it, and bytes moved refill it."""

    def __init__(self) -> None:
        self._seconds = _STALL_SECONDS

    async def wait_for(self, transfer: Awaitable[T]) -> T:
        began = time.monotonic()
        async with asyncio.timeout(self._seconds):
            result = await transfer
        self._seconds -= time.monotonic() - began
        return result

    def refill(self, moved: bytes) -> None:
        self._seconds = min(self._seconds + len(moved) / _LEAST_BYTES_A_SECOND, _STALL_SECONDS)


def paced_upload(receive: Receive) -> Receive:
    allowance, is_complete = _Allowance(), False

    async def paced() -> Message:
        nonlocal is_complete
        if is_complete:  # Only a disconnection can follow, at any time.
            return await receive()
        try:
            message = await allowance.wait_for(receive())
        except TimeoutError:
            raise StalledError(
                f"the body stalled for {_STALL_SECONDS:g} s, or kept under "
                f"{_LEAST_BYTES_A_SECOND:,} bytes a second: send it again"
            ) from None
        allowance.refill(message.get("body", b""))
        is_complete = not message.get("more_body")
        return message

    return paced


def paced_download(send: Send) -> Send:
    """In pieces: the server would buffer a whole body at once, and keep it for any time."""
    allowance = _Allowance()

    async def paced(message: Message) -> None:
        try:
            for piece in _pieces(message):
                await allowance.wait_for(send(piece))
                allowance.refill(piece.get("body", b""))
        except TimeoutError:
            raise ClientDisconnect from None

    return paced


def _pieces(message: Message) -> Iterator[Message]:
    body = message.get("body", b"")
    if not body:
        yield message
    for start in range(0, len(body), _PIECE_BYTES):
        stop = start + _PIECE_BYTES
        more = stop < len(body) or message.get("more_body", False)
        yield {**message, "body": body[start:stop], "more_body": more}


class LingeringClose:
    """Discards the rest of a body before an early reply, if the connection ends with that reply.

    Closing on unread data resets the connection, and a proxy then turns the refusal into a 502.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_body = scope.get("method") in METHODS_WITH_BODY
        if not has_body or not (
            scope["http_version"] == "1.0" or (b"connection", b"close") in scope["headers"]
        ):
            await self._app(scope, receive, send)
            return
        is_complete = False

        async def watched() -> Message:
            nonlocal is_complete
            message = await receive()
            is_complete = not message.get("more_body")
            return message

        async def lingering(message: Message) -> None:
            if message["type"] == "http.response.start":
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LINGER_SECONDS):
                        while not is_complete:
                            await watched()
            await send(message)

        await self._app(scope, watched, lingering)
