"""Alerts for queues that are not typical. An alert is known by the head at which it opened."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from notmf_service.errors import ConflictError
from notmf_service.queues.finder import QueueFinder
from notmf_service.queues.report import queues_at
from notmf_service.queues.runs import CONGESTED
from notmf_service.state.network import State
from notmf_service.store.reader import Reader

_MOST_ALERTS = 100


def unusual_queues(
    store: Reader, name: str, state: State, before: Mapping[str, str]
) -> dict[str, str]:
    """The text of each alert that should be open, by its segment. `before` has those that are."""
    rows = state.details.ids
    watched = {rows[i]: i for i in before if i in rows}
    try:
        finder = QueueFinder(store, name, state, state.serving(name)[1])
        queues = queues_at(finder)
    except ConflictError:  # It has no readings or no lengths.
        return {i: before[i] for i in watched.values()}

    # An alert closes only when its queue has gone and a reading shows that its segment flows.
    flowing = _flowing(finder, watched)
    found = {i: before[i] for row, i in watched.items() if row not in flowing}
    unannounced, described = [], set[str]()
    for queue in queues.iter_rows(named=True):
        if subjects := [watched[row] for row in queue["covered"] if row in watched]:
            found |= {i: _text(queue) for i in subjects if i not in described}
            described.update(subjects)
        elif not (queue["is_typical"] or state.meta.is_stale):
            unannounced.append(queue)
    room = max(_MOST_ALERTS - len(found), 0)
    return found | {queue["head"]: _text(queue) for queue in unannounced[:room]}


def _flowing(finder: QueueFinder, rows: Collection[int]) -> set[int]:
    segments = np.intersect1d(np.fromiter(rows, int), finder.reporting)
    return set(segments[finder.shares(segments, range(1))[0] >= CONGESTED].tolist())


def _text(queue: Mapping[str, Any]) -> str:
    clears = queue["clears"]
    return (
        f"A queue of {queue['length_m'] / 1000:.1f} km on {queue['name'] or queue['head']} "
        f"has stood since {queue['since']:%FT%RZ}, and adds {queue['delay_seconds'] / 60:.1f} "
        f"minutes. {f'It should clear by {clears:%FT%RZ}' if clears else 'No end is in sight'}."
    )
