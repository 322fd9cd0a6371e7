"""Describing segments, and listing them with what the feed has shown of each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import orjson
import polars as pl

from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.readings import TableOptions
from notmf_service.roads.sources import read_segments
from notmf_service.schemas import SegmentsReceipt
from notmf_service.state.details import Box, Details, length_m
from notmf_service.state.network import State
from notmf_service.store.writer import Store

_TIDY = TableOptions()
_MISSED_READINGS = 5  # A sensor is silent once it has missed this many, at its usual rate.
_DETAILS = {
    "name": "name",
    "geometry": "geometry",
    "miles": "length",
    "nodes": "nodes",
    "edges": "Valhalla edges",
    "way": "way",
    "forward": "direction along the way",
    "road_class": "road class",
    "speed_limit_kmh": "speed limit",
    "no_turn_to": "turn restrictions",
}
_FLAGS = {"set_aside": False, "doubtful": False}
_UNSEEN = {"coverage": 0.0, "free_flow": None, "last_reading": None, "health": "silent"} | _FLAGS


def describe_segments(
    store: Store,
    name: str,
    body: bytes,
    options: TableOptions = _TIDY,
    *,
    keep_others: bool = False,
    limits: Limits = DEFAULT_LIMITS,
) -> SegmentsReceipt:
    """Replace the details of the segments in `body`, or with `keep_others` just those it gives."""
    read = read_segments(body, options, limit=limits.max_unpacked_bytes)
    described = read.details

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, Details]:
        rows = _patched(state.details, described, read.unset) if keep_others else described
        details = state.details.updated(rows)
        if details is state.details:
            return None, details
        limits.admit_segments(len(details.frame))
        # Readings that came before the map may name its roads by their end nodes.
        ids = details.map_ids(state.segments.ids)
        ids = {old: new for old, new in ids.items() if new not in state.segments.numbers}
        return Edit(replace(state, details=details), ids=ids), state.details

    new, before = apply(store, name, change)
    return SegmentsReceipt(
        described=len(described),
        with_geometry=described["geometry"].count(),
        with_readings=sum(i in new.segments.numbers for i in described["segment_id"]),
        version=new.meta.version,
        replaced=len(read.rows) - len(described),
        malformed=len(read.malformed),
        warnings=[*read.warnings, *([] if keep_others else _dropped(before, described))],
    )


def _patched(before: Details, described: pl.DataFrame, unset: pl.DataFrame) -> pl.DataFrame:
    """`described`, with the details from before that it neither gives nor unsets."""
    both = described.join(before.frame, "segment_id", "left", suffix="_old", maintain_order="left")
    both = both.join(unset, "segment_id", "left", maintain_order="left")
    is_unset = pl.col("unset").list.contains
    kept = {c: pl.when(~is_unset(pl.lit(c)).fill_null(False)).then(f"{c}_old") for c in _DETAILS}
    return both.select("segment_id", *(pl.coalesce(column, old) for column, old in kept.items()))


def _dropped(before: Details, described: pl.DataFrame) -> Iterator[str]:
    """A warning for each kind of detail that segments had, and that `described` leaves out."""
    both = before.frame.join(described, "segment_id", suffix="_new", maintain_order="left")
    for column, detail in _DETAILS.items():
        lost = both.filter(pl.col(column).is_not_null(), pl.col(f"{column}_new").is_null())
        if len(lost):
            yield (
                f"This dropped the {detail} of {len(lost):,} of the segments, such as "
                f"{lost['segment_id'][0]!r}. PUT replaces all of a segment's details. To change "
                "only those that you send, use PATCH."
            )


def list_segments(
    name: str, state: State, *, search: str, offset: int, limit: int, bbox: Box | None = None
) -> dict[str, Any]:
    """A `SegmentPage`. Segments that have had readings come first, in the forecast's order."""
    fed = pl.DataFrame({"segment_id": pl.Series(state.segments.ids, dtype=pl.String)})
    everything = fed.with_row_index("number").join(
        state.details.frame, "segment_id", "full", coalesce=True, maintain_order="left_right"
    )
    texts = pl.col("segment_id", "name").str.to_lowercase()
    matches = pl.any_horizontal(texts.str.contains(search.lower(), literal=True))
    found = everything.filter(matches) if search else everything
    if bbox:
        found = found.filter(pl.col("segment_id").is_in(list(state.details.within(bbox))))
    page = found.slice(offset, limit)

    stats = _feed_stats(state, page["number"].drop_nulls().to_numpy().astype(np.int32))
    stats += [_UNSEEN] * (len(page) - len(stats))
    rows = page.select("segment_id", "name", "geometry", "miles").iter_rows()
    kinds = page.select("road_class", "speed_limit_kmh").iter_rows(named=True)
    segments = [
        {"segment_id": i, "name": label, "geometry": shape and orjson.Fragment(shape), **seen}
        | {"length_m": (length := length_m(miles, shape)) and round(length, 1), **kind}
        for (i, label, shape, miles), kind, seen in zip(rows, kinds, stats, strict=True)
    ]
    return {
        "network": name,
        "unit": state.meta.settings.unit,
        "version": state.meta.version,
        "total": len(found),
        "offset": offset,
        "segments": segments,
    }


def _feed_stats(state: State, numbers: Any) -> list[dict[str, Any]]:
    if not state.stream:
        return [_UNSEEN | {"health": "retired"}] * len(numbers)
    seen = state.stream.summary(numbers)
    starts = {t: state.meta.grid.start_of(t) for t in np.unique(seen.last_step).tolist()}
    last_steps = state.last_steps(numbers)
    silence = np.where(last_steps > 0, state.stream.origin - last_steps, 0)
    is_silent = (silence >= state.meta.config.day) & (silence * seen.coverage >= _MISSED_READINGS)
    health = np.select([state.retired(numbers), is_silent], ["retired", "silent"], "ok").tolist()
    faulty, flags = state.faulty_sensors, state.flags(numbers)
    columns = (
        seen.coverage.round(3),
        seen.free_flow.round(2),
        seen.last_speed.round(2),
        [faulty.get(n, status) for n, status in zip(numbers.tolist(), health, strict=True)],
    )
    return [
        {
            "coverage": coverage,
            "free_flow": free_flow,
            "last_reading": {"timestamp": starts[t], "speed": speed} if speed >= 0 else None,
            "health": status,
            **{flag: flag in flags and bool(flags[flag][row, 0]) for flag in _FLAGS},
        }
        for row, (t, coverage, free_flow, speed, status) in enumerate(
            zip(seen.last_step.tolist(), *columns, strict=True)
        )
    ]
