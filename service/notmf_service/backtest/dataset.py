"""Readings to a matrix, on the grid and by the averaging that the service uses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl

from notmf.backend import Floats, Ints
from notmf_service.errors import InvalidInputError
from notmf_service.settings import NetworkSettings
from notmf_service.state.segment_index import SegmentIndex
from notmf_service.steps.averaging import step_means
from notmf_service.steps.calendar import holiday_spans
from notmf_service.steps.grid import Grid
from notmf_service.steps.screening import epoch_milliseconds

_MOST_DAYS = 70
_LEAST_DAYS = 2


@dataclass(frozen=True)
class Dataset:
    """Readings on the wall-clock grid. Columns from `test_start` on are the test period."""

    settings: NetworkSettings
    segment_ids: Sequence[str]
    timestamps: Sequence[datetime]  # in UTC, one for each column
    speeds: Floats  # segments x steps, NaN for missing
    test_start: int

    def holidays(self) -> Ints:
        """For each column, a number that stands for its holiday, or 0."""
        first, labels = (
            Grid.of(self.settings).step_of(self.timestamps[0]),
            np.zeros(len(self.timestamps), int),
        )
        for start, stop, label in holiday_spans(self.settings, first + len(labels)):
            labels[max(start - first, 0) : max(stop - first, 0)] = label
        return labels


def assemble(
    parts: Iterable[pl.DataFrame], settings: NetworkSettings, *, test_start: datetime | None = None
) -> Dataset:
    """The week from `test_start`, or else the last one, after up to ten weeks of history."""
    grid, day = Grid.of(settings), 24 * settings.steps_per_hour
    index, segments, instants, speeds, counts = _gathered(parts)
    steps = grid.steps_of(instants)
    span = _span(steps, grid)
    start = grid.step_of(grid.aware(test_start)) if test_start else int(steps.max()) + 1 - 7 * day
    stop = min(start + 7 * day, int(steps.max()) + 1)
    if not ((start <= steps) & (steps < stop)).any():
        raise InvalidInputError(f"No reading lies in the week from --test-start: {span}.")

    earliest_midnight = -(-start // day) * day - _MOST_DAYS * day
    kept = (earliest_midnight <= steps) & (steps < stop)
    oldest = int(steps[kept].min())
    if start - oldest < _LEAST_DAYS * day:
        raise InvalidInputError(
            f"Too little history before the test week, which starts {grid.start_of(start):%FT%RZ}: "
            f"{span}. It needs {_LEAST_DAYS} days before it, or 13 for `paper`. "
            "Give more data or, if the readings go on long enough, a later --test-start."
        )

    first = oldest // day * day
    present, rows = np.unique(segments[kept], return_inverse=True)
    matrix = np.full((len(present), stop - first), np.nan)
    averaged = step_means(
        grid, instants[kept], rows, speeds[kept], counts[kept], averaging=settings.averaging
    )
    for step, means in averaged.items():
        matrix[means.segments, step - first] = means.speeds
    ids = [index.ids[number] for number in present.tolist()]
    timestamps = [grid.start_of(step) for step in range(first, stop)]
    return Dataset(settings, ids, timestamps, matrix, start - first)


def for_validation(dataset: Dataset) -> Dataset:
    """The history alone, with its own last week in the place of the test period."""
    day, end = 24 * dataset.settings.steps_per_hour, dataset.test_start
    seen = ~np.isnan(dataset.speeds[:, :end])
    start = end - 7 * day
    if start < 13 * day or not seen[:, start:].any():
        raise InvalidInputError(
            "Too little history to tune: it takes a validation week with readings before the test "
            "week, and 13 days before that. Give more data or a later --test-start."
        )
    known = np.flatnonzero(seen.any(axis=1))
    return replace(
        dataset,
        segment_ids=[dataset.segment_ids[row] for row in known.tolist()],
        timestamps=dataset.timestamps[:end],
        speeds=dataset.speeds[known, :end],
        test_start=start,
    )


def _gathered(parts: Iterable[pl.DataFrame]) -> tuple[SegmentIndex, Ints, Ints, Floats, Floats]:
    """Segment numbers, instants, speeds and counts, which take far less memory than the frames."""
    index, columns = SegmentIndex(), []
    for part in parts:
        index, numbers = index.including(part["segment_id"].to_list())
        instants = epoch_milliseconds(part)
        counts = part["count"].to_numpy() if "count" in part.columns else np.ones(len(part))
        columns.append((numbers, instants, part["speed"].to_numpy(), counts.astype(np.float32)))
    if not index:
        raise InvalidInputError("No usable reading was found. `notmf convert` says why.")
    segments, instants, speeds, counts = map(np.concatenate, zip(*columns, strict=True))
    return index, segments, instants, speeds, counts


def _span(steps: Ints, grid: Grid) -> str:
    oldest, newest = grid.start_of(int(steps.min())), grid.start_of(int(steps.max()))
    return f"the readings run from {oldest:%FT%RZ} to {newest:%FT%RZ}"
