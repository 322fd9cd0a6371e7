"""How much one process takes on: the size of bodies and replies, and how many large ones."""

import asyncio
import re
import threading
from collections import deque

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from notmf_service.api.access import BACKUP, FORECAST
from notmf_service.api.problems import problem
from notmf_service.config import Limits
from notmf_service.errors import BusyError, InvalidInputError, ServiceError, TooLargeError
from notmf_service.readings import is_packed

_UPLOAD = re.compile(r"/v1/networks/[^/]+/(observations|segments)/?")
_SETTINGS_BYTES = 2**16
_HEAVY_BYTES = 2**20
_HEAVY_CELLS = 1_000_000
_STALL_SECONDS = 30


class Ticket:
    """One request's claim on the process. A light request never needs a slot."""

    def __init__(self, limits: Limits, slots: threading.Semaphore) -> None:
        self._limits = limits
        self._slots = slots
        self._is_heavy = False

    def admit_reply(self, cells: int) -> None:
        if cells > (most := self._limits.max_reply_cells):
            raise InvalidInputError(
                f"the reply would hold {cells:,} speeds, and the most is {most:,}: "
                "ask for fewer segments or steps, or raise NOTMF_MAX_REPLY_CELLS"
            )
        if cells > _HEAVY_CELLS:
            self.take_slot()

    def take_slot(self) -> None:
        if not (self._is_heavy or self._slots.acquire(blocking=False)):
            raise BusyError(
                "the server is busy with other large requests: send this one again shortly, "
                "or raise NOTMF_MAX_HEAVY_REQUESTS"
            )
        self._is_heavy = True

    def release(self) -> None:
        if self._is_heavy:
            self._slots.release()


class Admission:
    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self._app = app
        self._limits = limits
        self._slots = threading.Semaphore(limits.max_heavy_requests)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        answer = self._app
        scope["state"]["ticket"] = ticket = Ticket(self._limits, self._slots)
        try:
            try:
                if BACKUP.fullmatch(scope["path"]):  # Streamed, and as large as its network.
                    ticket.take_slot()
                elif scope["method"] in ("POST", "PUT"):
                    receive = await self._gathered(scope, receive, ticket)
            except ServiceError as error:
                answer = problem(error.status, str(error))
            except TimeoutError:
                answer = problem(408, f"the body stalled for {_STALL_SECONDS} s: send it again")
            await answer(scope, receive, send)
        finally:
            ticket.release()

    async def _gathered(self, scope: Scope, receive: Receive, ticket: Ticket) -> Receive:
        """Read the body, refusing it as soon as it is known to be too much, and offer it again."""
        most = self._most_bytes(scope["path"])
        _admit_body(int(Headers(scope=scope).get("content-length", 0)), most, ticket)
        messages, size, start = deque[Message](), 0, b""
        while not messages or messages[-1].get("more_body"):
            async with asyncio.timeout(_STALL_SECONDS):
                messages.append(await receive())
            chunk = messages[-1].get("body", b"")
            size, start = size + len(chunk), start + chunk[: 8 - len(start)]
            _admit_body(size, most, ticket)
        if is_packed(start):  # Its size says little of the work.
            ticket.take_slot()

        async def replay() -> Message:
            return messages.popleft() if messages else await receive()

        return replay

    def _most_bytes(self, path: str) -> int:
        most = self._limits.max_body_bytes
        if _UPLOAD.fullmatch(path):
            return most
        return most // 4 if FORECAST.fullmatch(path) else _SETTINGS_BYTES


def _admit_body(size: int, most: int, ticket: Ticket) -> None:
    if size > most:
        raise TooLargeError(
            f"the body is over {most:,} bytes, the most for this route: send it in parts, as "
            "`notmf ingest` does with readings"
        )
    if size > _HEAVY_BYTES:
        ticket.take_slot()
