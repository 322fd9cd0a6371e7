"""The current state of a network, for requests that are answered on the event loop."""

import asyncio

from notmf_service.store.reader import Reader
from notmf_service.store.state import State


class Freshness:
    """Requests that wait together share one question to Redis.

    Each gets the answer to a question that was put after it arrived, so it sees every batch that
    had been acknowledged by then, by any process.
    """

    def __init__(self, store: Reader) -> None:
        self._store = store
        self._waiting: dict[str, list[asyncio.Future[State]]] = {}

    def state(self, name: str) -> asyncio.Future[State]:
        loop = asyncio.get_running_loop()
        if name not in self._waiting:
            self._waiting[name] = []
            loop.call_soon(self._ask, name)
        self._waiting[name].append(waiter := loop.create_future())
        return waiter

    def _ask(self, name: str) -> None:
        waiters, self._waiting[name] = self._waiting[name], []

        def tell(answer: asyncio.Future[State]) -> None:
            error = answer.exception()
            for waiter in waiters:
                if not waiter.cancelled():
                    waiter.set_exception(error) if error else waiter.set_result(answer.result())
            if self._waiting[name]:
                self._ask(name)
            else:
                del self._waiting[name]

        loop = asyncio.get_running_loop()
        loop.run_in_executor(None, self._store.state, name).add_done_callback(tell)
