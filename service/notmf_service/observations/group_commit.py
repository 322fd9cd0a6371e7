"""Writes that wait for the same network are committed together, by one thread."""

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Write = TypeVar("Write")
Reply = TypeVar("Reply")

CommitAll = Callable[[Sequence[Write]], Sequence[Reply | Exception]]
"""Returns a reply or an error for each write. If it raises, every write fails with that error."""

_QUIET_SECONDS = 0.01
_MOST_WRITES, _MOST_THREADS = 64, 32


class GroupCommit(Generic[Write, Reply]):
    def __init__(self) -> None:
        self._arrival = threading.Condition()
        self._queues: dict[Hashable, list[tuple[Write, Future[Reply]]]] = {}
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "commit")

    def submit(
        self, target: Hashable, write: Write, commit: CommitAll[Write, Reply]
    ) -> Future[Reply]:
        reply = Future[Reply]()
        reply.set_running_or_notify_cancel()  # A caller that leaves cannot take its write back.
        with self._arrival:
            if target not in self._queues:
                self._threads.submit(self._next_group, target, commit)
            self._queues.setdefault(target, []).append((write, reply))
            self._arrival.notify_all()
        return reply

    def _next_group(
        self, target: Hashable, commit: CommitAll[Write, Reply], writers: int = 1
    ) -> None:
        if not (group := self._gathered(target, writers)):
            return
        outcomes: Sequence[Reply | Exception]
        try:
            outcomes = commit([write for write, _ in group])
        except BaseException as error:  # such as a panic in polars
            outcomes = [error if isinstance(error, Exception) else RuntimeError(error)] * len(group)
        writers = len(group) + len(self._queues[target])
        for (_, reply), outcome in zip(group, outcomes, strict=True):
            if isinstance(outcome, Exception):
                reply.set_exception(outcome)
            else:
                reply.set_result(outcome)
        self._threads.submit(self._next_group, target, commit, writers)  # Other networks go first.

    def _gathered(self, target: Hashable, writers: int) -> list[tuple[Write, Future[Reply]]]:
        """Take the next group, waiting briefly for recent writers to save a commit."""
        with self._arrival:
            queue, seen = self._queues[target], -1
            while writers > 1 and seen < (seen := len(queue)) < min(writers, _MOST_WRITES):
                self._arrival.wait_for(lambda: len(queue) >= writers, _QUIET_SECONDS)
            group, queue[:] = queue[:_MOST_WRITES], queue[_MOST_WRITES:]
            if not group:
                del self._queues[target]
            return group
