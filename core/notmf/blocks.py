"""A history cut into blocks of segments. Nearly all of a fit is sums over them.

The cut depends only on the history, so a fit gives the same model on any number of workers.
"""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Ints, Picker
from notmf.executor import Executor
from notmf.readings import History
from notmf.threads import Progress

B = TypeVar("B")
T = TypeVar("T")


class Block(NamedTuple):
    """The readings of a run of segments, which it numbers from 0."""

    history: History
    width: int


@dataclass(frozen=True)
class Blocks(Generic[B]):
    """Each is in memory or else in a file, which a task reads and passes through `_changes`."""

    executor: Executor
    edges: Ints
    _sources: Sequence[Any]
    _changes: tuple[Callable[[Any], Any], ...] = ()

    @staticmethod
    def of(
        history: History, segments: int, executor: Executor, *, widest: int | None = None
    ) -> "Blocks[Block]":
        count = -(-segments // widest) if widest else 1
        edges = np.linspace(0, segments, count + 1).astype(int)
        picks = [Picker(np.arange(*ends)) for ends in pairwise(edges)]
        if not executor.folder:
            parts = ({t: step.among(pick) for t, step in history.items()} for pick in picks)
            return Blocks(executor, edges, list(map(Block, parts, map(len, picks))))
        paths = [executor.folder / str(number) for number in range(count)]
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("wb")) for path in paths]
            for t, step in history.items():  # One step at a time is decoded and in memory.
                for file, pick in zip(files, picks, strict=True):
                    pickle.dump((t, step.among(pick), len(pick)), file, pickle.HIGHEST_PROTOCOL)
        return Blocks(executor, edges, paths, (_read,))

    @property
    def segments(self) -> int:
        return int(self.edges[-1])

    def through(self, change: Callable[[B], T]) -> "Blocks[T]":
        """The same blocks in another form."""
        if self.executor.folder:
            return Blocks(self.executor, self.edges, self._sources, (*self._changes, change))
        return Blocks(self.executor, self.edges, list(self.map(change)))

    def map(
        self, task: Callable[..., T], *others: Iterable[Any], progress: Progress = lambda _: None
    ) -> Iterator[T]:
        """Run `task` on each block, with the next of each of `others`."""
        on_block = partial(_on_block, self._changes, task)
        return self.executor.map(on_block, self._sources, *others, progress=progress)

    def split(self, rows: NDArray[Any]) -> list[NDArray[Any]]:
        """A row for each segment, cut where the blocks are."""
        return np.split(rows, self.edges[1:-1])


def _on_block(
    changes: Sequence[Callable[[Any], Any]], task: Callable[..., T], block: Any, *others: Any
) -> T:
    for change in changes:
        block = change(block)
    return task(block, *others)


def _read(source: Path | bytes) -> Block:
    """A worker on another machine is given the file's bytes."""
    history, width = {}, 0
    with (
        source.open("rb")
        if isinstance(source, Path)
        else io.BufferedReader(io.BytesIO(source)) as file
    ):
        while file.peek(1):
            t, history[t], width = pickle.load(file)
    return Block(history, width)
