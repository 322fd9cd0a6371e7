"""The stored readings as a file, made a few steps at a time so that memory stays bounded."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from notmf.backend import Ints
from notmf_service.exports.rows import RowFormat, write, write_csv
from notmf_service.state.network import State
from notmf_service.steps.averaging import NO_MEANS
from notmf_service.store.archive import CHUNK_BYTES
from notmf_service.store.reader import Reader

_ROWS_AT_ONCE, _MOST_STEPS_AT_ONCE = 250_000, 500
_ALWAYS = datetime(2, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)
_END_OF_ARROW = b"\xff\xff\xff\xff\0\0\0\0"


def held_between(state: State, start: datetime | None, end: datetime | None) -> list[int]:
    """The steps with readings that begin from `start` and before `end`."""
    if not (origin := state.meta.origin):
        return []
    steps = state.step_index.steps.tolist()
    return state.meta.grid.span(steps, start or _ALWAYS[0], end or _ALWAYS[1], origin=origin)


def tables(
    store: Reader, name: str, state: State, steps: Sequence[int], chosen: Ints | None
) -> Iterator[pl.DataFrame]:
    """At least one, sorted by time. Readings that are set aside are included."""
    ids = pl.Series("segment_id", state.segments.ids, pl.String)
    # A step may have gained new segments since `state` was read.
    is_wanted = np.append(np.full(len(ids), chosen is None), False)
    is_wanted[[] if chosen is None else chosen] = True
    many = int(
        np.clip(_ROWS_AT_ONCE // state.step_index.readings.max(initial=1), 1, _MOST_STEPS_AT_ONCE)
    )
    for first in range(0, len(steps) or 1, many):
        with store.reading(name, state):
            stored = store.history(name, steps[first : first + many])
            means = [NO_MEANS, *map(stored.means, sorted(stored))]
        starts = pl.Series(
            [None, *map(state.meta.grid.start_of, sorted(stored))], dtype=pl.Datetime("us", "UTC")
        )
        segments = np.concatenate([each.segments for each in means])
        places = np.arange(len(means)).repeat([len(each.segments) for each in means])
        speeds = np.concatenate([each.hundredths for each in means]) / 100
        kept = is_wanted.take(segments, mode="clip")
        yield pl.DataFrame(
            {
                "segment_id": ids.gather(segments[kept]),
                "timestamp": starts.gather(places[kept]),
                "speed": speeds[kept],
            }
        )


def as_one_file(parts: Iterator[pl.DataFrame], form: RowFormat) -> Iterator[bytes]:
    match form:
        case "csv":
            yield from (write_csv(part, header=not place) for place, part in enumerate(parts))
        case "rows":
            rows = (write(part, form)[1:-1] for part in parts if len(part))
            yield b"["
            yield from (b"," + some if place else some for place, some in enumerate(rows))
            yield b"]"
        case "arrow":
            # A stream is a schema, whose length is in its second four bytes, and then batches.
            for place, part in enumerate(parts):
                stream = write(part, form).removesuffix(_END_OF_ARROW)
                yield stream[8 + int.from_bytes(stream[4:8], "little") :] if place else stream
            yield _END_OF_ARROW
        case "parquet":
            yield from _parquet(parts)


def _parquet(parts: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    """Its footer describes the whole file, so it is made on disk first."""
    with TemporaryDirectory(prefix="notmf-export-") as folder:
        paths = []
        for place, part in enumerate(parts):
            part.write_parquet(path := Path(folder, str(place)))
            paths.append(path)
        pl.scan_parquet(paths, glob=False).sink_parquet(whole := Path(folder, "whole"))
        with whole.open("rb") as file:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")
