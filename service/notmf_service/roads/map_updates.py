"""Removing, renaming and merging segments. Each is one commit, and is safe to send twice."""

from collections.abc import Mapping, Sequence

import numpy as np

from notmf.backend import Ints
from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.schemas import Removal, Renaming
from notmf_service.state.network import State
from notmf_service.steps.averaging import Means
from notmf_service.store.writer import Store


def remove_segments(store: Store, name: str, ids: Sequence[str]) -> Removal:
    def change(state: State, _: EditedSteps) -> tuple[Edit | None, State]:
        doomed = dict.fromkeys(filter(state.is_known, ids))
        return Edit(state, ids=doomed) if doomed else None, state

    new, old = apply(store, name, change)
    return Removal(
        removed=len(set(filter(old.is_known, ids))),
        deleted=int(old.step_index.readings.sum() - new.step_index.readings.sum()),
        unknown=[i for i in ids if not old.is_known(i)],
        version=new.meta.version,
    )


def rename_segments(
    store: Store, name: str, ids: Mapping[str, str], *, merge: bool = False
) -> Renaming:
    ids = {old: new for old, new in ids.items() if old != new}
    if len(set(ids.values())) < len(ids):
        raise InvalidInputError("two segments would get the same id: give each its own")
    if chained := ids.keys() & ids.values():  # Sent twice, a swap would undo itself.
        raise InvalidInputError(
            f"{min(chained)!r} is both an old id and a new one: rename it in a request of its own"
        )

    def change(state: State, steps: EditedSteps) -> tuple[Edit | None, tuple[int, int]]:
        # A pair whose old id is gone and whose new id is known was renamed by an earlier try.
        left = {old: to for old, to in ids.items() if state.is_known(old) or not state.is_known(to)}
        state.require_known(list(left))
        numbers = state.segments.numbers
        both = {old: new for old, new in left.items() if old in numbers and new in numbers}
        if both and not merge:
            raise ConflictError(
                f"segment {next(iter(both.values()))!r} has had readings: join the two histories "
                "with `merge=true`, or remove or rename it first"
            )
        edit = Edit(state, ids=left)
        return _merging(edit, steps, both) if left else None, (len(left), len(both))

    new, (renamed, merged) = apply(store, name, change)
    return Renaming(renamed=renamed, merged=merged, version=new.meta.version)


def _merging(edit: Edit, steps: EditedSteps, ids: Mapping[str, str]) -> Edit:
    """Move each new id's readings to its old id. Where both have a reading, the new id's wins.

    The model knows the old id's history, so that segment is kept and then given the new id.
    """
    if not ids:
        return edit
    segments = edit.state.segments
    old, new = segments.select(list(ids))[1], segments.select(list(ids.values()))[1]

    def numbers_for(means: Means) -> Ints:
        numbers = np.arange(len(segments), dtype=np.int32)
        numbers[old[np.isin(new, means.segments)]] = -1
        numbers[new] = old
        return numbers

    return edit.with_steps(*steps.renumbered(edit.state.step_index.steps.tolist(), numbers_for))
