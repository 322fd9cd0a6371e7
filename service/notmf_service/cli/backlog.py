"""Readings that wait for upload. They are sorted on disk, so memory does not grow with them."""

import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from notmf_service.steps.grid import Grid

_CHUNK_ROWS = 500_000
# One pass splits a pile at most this many ways, which keeps the pieces large.
_FAN_OUT = 128


class Backlog:
    def __init__(self, scratch: Path, grid: Grid, *, chunk_rows: int = _CHUNK_ROWS) -> None:
        self._pile = _Pile(scratch / "readings", block_rows=chunk_rows)
        self._grid = grid
        self._chunk_rows = chunk_rows
        self.rows_by_step = Counter[int]()

    def add(self, readings: pl.DataFrame) -> None:
        if readings.is_empty():
            return
        steps = pl.Series(
            "step", self._grid.steps_of(readings["timestamp"].dt.epoch("ms").to_numpy())
        )
        self.rows_by_step.update(dict(steps.value_counts().iter_rows()))
        self._pile.append(readings.with_columns(steps))

    def drain(self) -> Iterator[pl.DataFrame]:
        """Chunks of whole steps, oldest first. Only a step too large for one chunk is split.

        Rows of a step keep their order, so that the last of two duplicates still wins.
        """
        if self.rows_by_step:
            for chunk in _in_order(self._pile, _first_steps(self.rows_by_step, self._chunk_rows)):
                yield chunk.drop("step")


class _Pile:
    """A file of frames, each after its length in bytes."""

    def __init__(self, path: Path, *, block_rows: int) -> None:
        self._path = path
        self._block_rows = block_rows

    def part(self, number: int) -> "_Pile":
        return _Pile(Path(f"{self._path}-{number}"), block_rows=self._block_rows)

    def append(self, frame: pl.DataFrame) -> None:
        with self._path.open("ab") as file:
            for piece in frame.iter_slices(self._block_rows):
                encoded = io.BytesIO()
                # The newer string layout would carry along the text of rows that are not here.
                piece.write_ipc_stream(
                    encoded, compression="lz4", compat_level=pl.CompatLevel.oldest()
                )
                file.writelines([encoded.tell().to_bytes(8), encoded.getvalue()])

    def drain(self) -> Iterator[pl.DataFrame]:
        """The rows as they were appended, at most a block at a time. The file is then deleted."""
        pieces: list[pl.DataFrame] = []
        rows = 0
        with self._path.open("rb") as file:
            while length := int.from_bytes(file.read(8)):
                piece = pl.read_ipc_stream(file.read(length))
                if rows + len(piece) > self._block_rows:
                    yield pl.concat(pieces, rechunk=True)
                    pieces, rows = [], 0
                pieces.append(piece)
                rows += len(piece)
        self._path.unlink()
        yield pl.concat(pieces, rechunk=True)


def _first_steps(rows_by_step: Counter[int], chunk_rows: int) -> list[int]:
    """Where each chunk begins, when it takes as many whole steps as fit."""
    firsts, room = [], 0
    for step, rows in sorted(rows_by_step.items()):
        if rows > room:
            firsts.append(step)
            room = chunk_rows
        room -= rows
    return firsts


def _in_order(pile: _Pile, firsts: list[int]) -> Iterator[pl.DataFrame]:
    """A distribution sort: deal the pile out by time, until each part is one chunk's."""
    if len(firsts) == 1:
        yield from pile.drain()
        return
    stride = -(-len(firsts) // _FAN_OUT)
    bounds = firsts[stride::stride]
    for block in pile.drain():
        numbers = pl.Series("part", np.searchsorted(bounds, block["step"].to_numpy(), side="right"))
        parts = block.with_columns(numbers).partition_by("part", as_dict=True, include_key=False)
        for (number,), rows in parts.items():
            pile.part(number).append(rows)
    for number, start in enumerate(range(0, len(firsts), stride)):
        yield from _in_order(pile.part(number), firsts[start : start + stride])
