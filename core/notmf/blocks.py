"""A history cut into blocks of segments. Nearly all of a fit is sums over them.

The cut depends only on the history, so a fit gives the same model on any number of workers.
"""

import io
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Ints, Picker
from notmf.executor import Executor
from notmf.readings import History

B = TypeVar("B")
T = TypeVar("T")


class Block(NamedTuple):
    """The readings of a run of segments, which it numbers from 0."""

    history: History
    width: int


@dataclass(frozen=True)
class Blocks(Generic[B]):
    """Each is in memory or else in a file. A task gets it by passing its source to `_load`."""

    executor: Executor
    edges: Ints
    _sources: Sequence[Any]
    _load: Callable[[Any], B] = lambda block: block

    @staticmethod
    def of(
        history: History, segments: int, executor: Executor, widest: int | None = None
    ) -> "Blocks[Block]":
        """The count is a power of two, which most machines' cores can share evenly."""
        count = 1 << ((segments - 1) // widest).bit_length() if widest else 1
        edges = np.unique(np.linspace(0, segments, count + 1).astype(int))
        picks = [Picker(np.arange(*ends)) for ends in pairwise(edges)]
        if not executor.folder:
            parts = ({t: step.among(pick) for t, step in history.items()} for pick in picks)
            return Blocks(executor, edges, list(map(Block, parts, map(len, picks))))
        paths = [executor.folder / str(number) for number in range(len(picks))]
        with ExitStack() as stack:
            files = [stack.enter_context(path.open("wb")) for path in paths]
            for t, step in history.items():  # One step at a time is decoded and in memory.
                for file, pick in zip(files, picks, strict=True):
                    pickle.dump((t, step.among(pick), len(pick)), file, pickle.HIGHEST_PROTOCOL)
        return Blocks(executor, edges, paths, _read)

    @property
    def segments(self) -> int:
        return int(self.edges[-1])

    def through(self, change: Callable[[B], Any]) -> "Blocks[Any]":
        """The same blocks in another form. Those in files are changed each time they are read."""
        if self.executor.folder:
            return replace(self, _load=partial(_on, self._load, change))
        return replace(self, _sources=list(self.map(change)))

    def map(self, task: Callable[..., T], *tables: NDArray[Any]) -> Iterator[T]:
        """Run `task` on each block, and on its rows of any `tables` that have one a segment."""
        rows = (np.split(table, self.edges[1:-1]) for table in tables)
        return self.executor.map(partial(_on, self._load, task), self._sources, *rows)


def _on(load: Callable[[Any], Any], task: Callable[..., T], source: Any, *others: Any) -> T:
    return task(load(source), *others)


def _read(source: Path | bytes) -> Block:
    """A worker on another machine is given the file's bytes."""
    history, width = {}, 0
    file = source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
    with file, suppress(EOFError):
        while True:
            t, history[t], width = pickle.load(file)
    return Block(history, width)
