"""The current state of a network, for requests that are answered on the event loop."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis import ResponseError
from redis import asyncio as aioredis

from notmf_service.errors import ServiceError
from notmf_service.state.network import State
from notmf_service.store import codec
from notmf_service.store.address import parse_address
from notmf_service.store.connection import key
from notmf_service.store.failover import ROLE_CHECK_SECONDS, is_replica
from notmf_service.store.fields import PROGRESS
from notmf_service.store.reader import Reader
from notmf_service.store.topologies import FAILURES

_TIMEOUT_SECONDS = 1
_SWEEP_SECONDS = 30


class AsyncReader:
    """Coalesces requests: those that wait together share one question to Redis.

    Each gets the answer to a question that was put after it arrived, so it sees every batch that
    had been acknowledged by then, by any process.
    """

    def __init__(self, store: Reader, revisions: "RevisionClient") -> None:
        self._store, self._revisions = store, revisions
        self._waiting: dict[str, list[asyncio.Future[State]]] = {}
        self._askers: dict[str, asyncio.Task[None]] = {}
        self._fetching_early: dict[str, asyncio.Task[None]] = {}

    async def state(self, name: str) -> State:
        waiter = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(name, []).append(waiter)
        if name not in self._askers:
            self._askers[name] = asyncio.create_task(self._ask_for_all(name))
        state: State = await waiter
        return state

    async def forget_deleted(self) -> None:
        """Until cancelled, let go of networks that are gone, or that there is no room for."""
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            self._store.forget_unused()
            with suppress(ServiceError):
                await asyncio.to_thread(self._store.forget_deleted)

    async def _ask_for_all(self, name: str) -> None:
        while waiters := self._waiting.pop(name, None):
            try:
                state = await self._ask(name)
            except Exception as error:
                for waiter in (each for each in waiters if not each.cancelled()):
                    waiter.set_exception(error)
            else:
                for waiter in (each for each in waiters if not each.cancelled()):
                    waiter.set_result(state)
        del self._askers[name]

    async def _ask(self, name: str) -> State:
        progress = await self._revisions.progress(name)
        revision, upload = progress or await asyncio.to_thread(
            self._store.fields(name).get, *PROGRESS
        )
        if upload and name not in self._fetching_early:
            self._fetching_early[name] = asyncio.create_task(self._fetch_early(name, upload))
        if snapshot := self._store.cache(name).at(revision):
            return snapshot.state
        return await asyncio.to_thread(self._store.state, name)

    async def _fetch_early(self, name: str, upload: bytes) -> None:
        try:
            with suppress(ServiceError):  # Requests will meet it too, and report it.
                await asyncio.to_thread(self._store.cache(name).fetch_early, upload)
        finally:
            del self._fetching_early[name]


class RevisionClient:
    """Asks Redis for a revision without a thread, which saves 23% of a small GET's CPU time.

    Where it has no answer, a `Reader` has one, or says what is wrong.
    """

    def __init__(self, options: dict[str, Any] | None) -> None:
        self._options = options
        self._idle: list[tuple[aioredis.Connection, float]] = []  # and when its role was known

    async def progress(self, name: str) -> list[bytes] | None:
        """The values of the `PROGRESS` fields."""
        now = time.monotonic()
        connection, checked_at = self._idle.pop() if self._idle else (self._connection(), now)
        if not connection:
            return None
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                if now >= checked_at + ROLE_CHECK_SECONDS:
                    await _leave_if_demoted(connection)
                    checked_at = now
                await connection.send_command("HMGET", key(name, "data"), "format", *PROGRESS)
                stored_format, *progress = await connection.read_response()
        except (*FAILURES, TimeoutError):
            await connection.disconnect(nowait=True)
            return None
        self._idle.append((connection, checked_at))
        return progress if stored_format == b"%d" % codec.FORMAT else None

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop()[0].disconnect(nowait=True)

    def _connection(self) -> Any:
        if self._options is None:
            return None
        # `progress` has one timer for sending and reading, which is cheaper than one for each.
        options: dict[str, Any] = {**self._options, "socket_timeout": None}
        kind = options.pop("connection_class", aioredis.Connection).__name__
        with suppress(TypeError):  # an option that only the blocking client knows
            return getattr(aioredis, kind)(**options)
        return None


async def _leave_if_demoted(connection: aioredis.Connection) -> None:
    await connection.send_command("HELLO")
    with suppress(ResponseError):  # Some proxies lack HELLO.
        if is_replica(await connection.read_response()):
            await connection.disconnect(nowait=True)  # The next command connects again.


@asynccontextmanager
async def revision_client(url: str) -> AsyncIterator[RevisionClient]:
    """On Sentinel or a cluster it never answers: finding the primary is left to the one client."""
    address = parse_address(url)
    client = RevisionClient(None if address.topology else dict(address.options))
    try:
        yield client
    finally:
        await client.close()
