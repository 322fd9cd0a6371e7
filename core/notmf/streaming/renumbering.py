"""Removing segments from a stream, and numbering the rest from 0 again."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Ints, Picker
from notmf.streaming.features.journal import Journal
from notmf.streaming.models.factors import Dictionary, Factors
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.models.sudden_jams import LatestReadings
from notmf.streaming.stream import Stream


def keeping(stream: Stream, kept: Ints) -> Stream:
    """Keep only the sorted `kept`. What the models learned from the rest stays until a fit."""
    running, pick, predictor = stream.journal.running, Picker(kept), stream.predictor
    running = replace(
        running,
        rows=tuple(None if row is None else _columns(row, kept) for row in running.rows),
        last_step=_columns(running.last_step, kept),
        last_speed=_columns(running.last_speed, kept),
        top_speeds=None if running.top_speeds is None else _columns(running.top_speeds, kept),
    )
    factors = predictor.factors and _factors(predictor.factors, kept)
    short_range = predictor.short_range and _short_range(predictor.short_range, kept)
    return replace(
        stream,
        segments=int(kept.searchsorted(stream.segments)),
        open_step=stream.open_step.among(pick),
        closed=tuple(step.among(pick) for step in stream.closed),
        journal=Journal(running),
        predictor=replace(predictor, factors=factors, short_range=short_range),
        pending=(),
        one_step=None,
        retired=None,
        latest=stream.latest and LatestReadings(),
    )


def _columns(table: NDArray[Any], kept: Ints) -> NDArray[Any]:
    """The kept columns. A table has none for segments that joined after it was made."""
    columns: NDArray[Any] = table.take(kept[kept < table.shape[-1]], axis=-1)
    return columns


def _factors(factors: Factors, kept: Ints) -> Factors:
    old = factors.dictionary
    w = np.ascontiguousarray(_columns(old.w.T, kept).T)
    # Lookups need W to have a row. This one has no effect, since `determined` is then empty.
    w = w if len(w) else np.zeros_like(old.w[:1])
    center = None if old.center is None else _columns(old.center, kept)
    dictionary = Dictionary(w, _columns(old.determined, kept), center, old.scale)
    return replace(factors, dictionary=dictionary, rolling=replace(factors.rolling, w=w))


def _short_range(model: ShortRangeModel, kept: Ints) -> ShortRangeModel | None:
    if not (theirs := _columns(model.neighbours, kept)).size:
        return None
    stays = np.isin(theirs, kept)
    neighbours = np.where(stays, kept.searchsorted(theirs), np.arange(theirs.shape[1]))
    return replace(
        model,
        free_flow=_columns(model.free_flow, kept),
        profile=tuple(_columns(day, kept) for day in model.profile),
        noise=_columns(model.noise, kept),
        neighbours=neighbours.astype(np.int32),
        strengths=_columns(model.strengths, kept) * stays,
    )
