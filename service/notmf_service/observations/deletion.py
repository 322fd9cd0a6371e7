"""Deleting the readings in a range of time."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.schemas import Deletion
from notmf_service.state.network import State
from notmf_service.store.writer import Store


def delete_range(
    store: Store, name: str, start: datetime, end: datetime, segments: Sequence[str] | None = None
) -> Deletion:
    def change(state: State, steps: EditedSteps) -> tuple[Edit | None, int]:
        return _edit(state, steps, start, end, segments), int(state.step_index.readings.sum())

    new, held = apply(store, name, change)
    deleted = held - int(new.step_index.readings.sum())
    return Deletion(deleted=deleted, origin=new.meta.origin, version=new.meta.version)


def _edit(
    state: State, steps: EditedSteps, start: datetime, end: datetime, segments: Sequence[str] | None
) -> Edit | None:
    grid, held, reached = state.meta.grid, state.step_index.steps.tolist(), state.meta.origin
    start, end = grid.ordered(start, end)
    chosen = None if segments is None else state.segments.select(segments)[1]
    if not (state.stream and reached):
        return None
    # In autumn's repeated hour the newest instant can lie in an earlier step than the model's.
    origin, current = state.stream.origin, grid.step_of(reached)
    cleared = set(grid.span({*held, origin, current}, start, end, origin=reached))
    gone = dict.fromkeys(t for t in held if t in cleared)
    edit = Edit(state).with_steps(gone, gone)
    if chosen is not None:
        numbers = np.arange(len(state.segments), dtype=np.int32)
        numbers[chosen] = -1
        edit = Edit(state).with_steps(*steps.renumbered(gone, lambda _: numbers))
        cleared = {t for t, left in edit.means.items() if not left}
    if not (cleared or edit.means):
        return None
    if not len(remaining := edit.state.step_index.steps):
        return edit if held else Edit(state.without_readings())

    # The origin goes back to the newest step left. It passes over a step that only fast clocks have
    # opened, unless nothing else is left.
    remaining = remaining[: max(remaining.searchsorted(origin, "right"), 1)]
    if current in cleared:
        starts = (at for t in remaining[-state.meta.config.day :] for at in grid.starts_of(int(t)))
        newest = grid.start_of(int(remaining[-1]))
        reached = max((at for at in starts if at < reached), default=newest)
    if origin in cleared:
        origin = max(int(remaining[-1]), min(origin, grid.step_of(reached)))
    moved = replace(edit.state, meta=state.meta.replace(origin=reached))
    return replace(edit, state=moved, origin=origin)
