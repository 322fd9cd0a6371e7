"""How much one process takes on: the size of bodies and replies, and how many large ones."""

import re
import threading
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from notmf_service.api.access import BACKUP, QUESTIONS
from notmf_service.api.pacing import paced_download, paced_upload
from notmf_service.api.problems import problem
from notmf_service.config import Limits
from notmf_service.errors import BusyError, InvalidInputError, ServiceError, TooLargeError
from notmf_service.readings import is_packed
from notmf_service.web.parameters import METHODS_WITH_BODY

_UPLOAD = re.compile(r"/v1/networks/[^/]+/(observations|segments|trips)/?")
_LISTS = re.compile(r"/v1/networks/[^/]+/(segments/rename|(closures|corridors|overrides)/[^/]+)")
_SETTINGS_BYTES = 2**16
_HEAVY_BYTES = 2**20
_HEAVY_CELLS = 1_000_000


class Capacity:
    """The process's slots for heavy work."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._free = limits.max_heavy_requests
        self._lock = threading.Lock()
        self._prefetching = ThreadPoolExecutor(thread_name_prefix="prefetch")
        self.listeners = threading.Semaphore(limits.max_listeners)

    def take(self, *, leaving: int = 0) -> bool:
        with self._lock:
            if taken := self._free > leaving:
                self._free -= 1
            return taken

    def give_back(self) -> None:
        with self._lock:
            self._free += 1

    def prefetch(self, cells: int, work: Callable[[], object]) -> bool:
        """Start work that nobody waits for, if a request for as many cells would be admitted.

        It leaves the last slot to requests.
        """
        is_heavy = cells > _HEAVY_CELLS
        if cells > self.limits.max_reply_cells or (is_heavy and not self.take(leaving=1)):
            return False

        def run() -> None:
            try:
                work()
            finally:
                if is_heavy:
                    self.give_back()

        self._prefetching.submit(run)
        return True


class RequestBudget:
    """One request's claim on the process. A light request never needs a slot."""

    def __init__(self, capacity: Capacity) -> None:
        self.capacity = capacity
        self.is_heavy = self._is_listening = False

    def admit_reply(self, cells: int) -> None:
        if cells > (most := self.capacity.limits.max_reply_cells):
            raise InvalidInputError(
                f"the reply would hold {cells:,} speeds, and the most is {most:,}: "
                "ask for fewer segments or steps, or raise NOTMF_MAX_REPLY_CELLS"
            )
        self.admit_work(cells)

    def admit_work(self, cells: int) -> None:
        if cells > _HEAVY_CELLS:
            self.take_slot()

    def take_slot(self) -> None:
        if not (self.is_heavy or self.capacity.take()):
            raise BusyError(
                "the server is busy with other large requests: send this one again shortly, "
                "or raise NOTMF_MAX_HEAVY_REQUESTS"
            )
        self.is_heavy = True

    def listen(self) -> None:
        if not self.capacity.listeners.acquire(blocking=False):
            raise BusyError(
                f"this process has {self.capacity.limits.max_listeners:,} listeners, which is the "
                "most: connect again shortly, or raise NOTMF_MAX_LISTENERS"
            )
        self._is_listening = True

    def release(self) -> None:
        if self._is_listening:
            self.capacity.listeners.release()
        if self.is_heavy:
            self.capacity.give_back()


class Admission:
    def __init__(self, app: ASGIApp, limits: Limits) -> None:
        self._app = app
        self._limits = limits
        self._capacity = Capacity(limits)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        answer = self._app
        scope["state"]["budget"] = budget = RequestBudget(self._capacity)
        paced = paced_download(send)

        def reply(message: Message) -> Awaitable[None]:
            return paced(message) if budget.is_heavy else send(message)

        if has_body := scope["method"] in METHODS_WITH_BODY:
            receive = paced_upload(receive)
        try:
            try:
                if BACKUP.fullmatch(scope["path"]):  # Streamed, and as large as its network.
                    budget.take_slot()
                elif has_body:
                    receive = await self._gathered(scope, receive, budget)
            except ServiceError as error:
                answer = problem(error.status, str(error))
            await answer(scope, receive, reply)
        finally:
            budget.release()

    async def _gathered(self, scope: Scope, receive: Receive, budget: RequestBudget) -> Receive:
        """Read the body, refusing it as soon as it is known to be too much, and offer it again."""
        most = self._most_bytes(scope["path"])
        _admit_body(int(Headers(scope=scope).get("content-length", 0)), most, budget)
        messages, size, start = deque[Message](), 0, b""
        while not messages or messages[-1].get("more_body"):
            messages.append(await receive())
            chunk = messages[-1].get("body", b"")
            size, start = size + len(chunk), start + chunk[: 8 - len(start)]
            _admit_body(size, most, budget)
        if is_packed(start):  # Its size says little of the work.
            budget.take_slot()

        async def replay() -> Message:
            return messages.popleft() if messages else await receive()

        return replay

    def _most_bytes(self, path: str) -> int:
        most = self._limits.max_body_bytes
        if _UPLOAD.fullmatch(path):
            return most
        return most // 4 if QUESTIONS.fullmatch(path) or _LISTS.fullmatch(path) else _SETTINGS_BYTES


def _admit_body(size: int, most: int, budget: RequestBudget) -> None:
    if size > most:
        raise TooLargeError(
            f"the body is over {most:,} bytes, the most for this route: send it in parts, as "
            "`notmf ingest` does with readings"
        )
    if size > _HEAVY_BYTES:
        budget.take_slot()
