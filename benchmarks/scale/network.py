"""The city as a network of the service: its history, its feed and its readers' requests."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, cycle

import numpy as np
import orjson
from numpy.typing import NDArray

from benchmarks.scale.wire import request
from benchmarks.scale.workload import FIRST_HOUR, Workload
from notmf.streaming.training import untrained
from notmf_service.steps.averaging import Means
from notmf_service.steps.ledger import Entry
from notmf_service.store.state import Edit, State
from notmf_service.store.writer import Store

NAME = "simulated"
PATH = f"/v1/networks/{NAME}"
FEW = 100
WHOLE_FORECAST = request("GET", f"{PATH}/forecast?horizon=6")

_SELECTIONS = 30_000  # more than one run asks for, so that no cache of replies can help


def load_history(store: Store, workload: Workload) -> list[str]:
    """Commit at once what posting every hour would have stored. Returns the segments' ids."""
    seen = ~np.isnan(workload.speeds)
    known = np.flatnonzero(seen.any(axis=1))
    by_arrival = known[np.argsort(seen.argmax(axis=1)[known], kind="stable")]
    ids = list(map(str, by_arrival.tolist()))
    means = {
        hour: step
        for hour, speeds in enumerate(workload.speeds.T, FIRST_HOUR)
        if len((step := _means(speeds[by_arrival])).segments)
    }
    origin = max(means)
    steps = {hour: step.as_step() for hour, step in means.items()}
    stream = untrained(steps, origin=origin, steps_per_hour=1)

    def change(state: State) -> tuple[Edit, list[str]]:
        facts = state.facts.with_new_inputs(origin=state.facts.grid.start_of(origin))
        segments, _ = state.segments.including(ids)
        entries = {hour: Entry(len(step), facts.version) for hour, step in steps.items()}
        ledger = state.ledger.with_entries(entries)
        loaded = replace(state, facts=facts, segments=segments, ledger=ledger, stream=stream)
        return Edit(loaded, means=means), ids

    return store.transact(NAME, change)


def _means(speeds: NDArray[np.float32]) -> Means:
    seen = np.flatnonzero(~np.isnan(speeds)).astype(np.int32)
    return Means(seen, np.rint(speeds[seen] * 100).astype(np.uint16), moment=0)


class Feed:
    """The hours after the history, as POSTs of columnar JSON."""

    def __init__(self, workload: Workload) -> None:
        self._city = workload.city
        self._hours = count(FIRST_HOUR + workload.hours)
        self._hour = FIRST_HOUR + workload.hours - 1
        self._rng = np.random.default_rng(0)

    def next_hour(self, *, readings: int | None = None) -> bytes:
        self._hour = next(self._hours)
        seen, speeds = self._city.hour(self._hour)
        return self._post(seen[:readings], speeds[:readings], minute=0)

    def few_more(self, *, minute: int) -> bytes:
        """Further readings within the newest hour."""
        seen, speeds = self._city.hour(self._hour)
        chosen = self._rng.permutation(len(seen))[:FEW]
        return self._post(seen[chosen], 0.9 * speeds[chosen], minute=minute)

    def _post(self, seen: NDArray[np.int32], speeds: NDArray[np.float32], *, minute: int) -> bytes:
        batch = {
            "timestamp": f"{np.datetime64(self._hour, 'h')}:{minute:02}:00Z",
            "segment_ids": list(map(str, seen.tolist())),
            "speeds": speeds.astype(np.float64).round(2).tolist(),
        }
        return request("POST", f"{PATH}/observations", orjson.dumps(batch))


def small_forecasts(ids: list[str]) -> Iterator[bytes]:
    """GETs without end, each for another random set of segments."""
    rng, names = np.random.default_rng(0), np.array(ids, object)
    sets = (",".join(names[rng.choice(len(ids), FEW, replace=False)]) for _ in range(_SELECTIONS))
    return cycle([request("GET", f"{PATH}/forecast?horizon=6&segments={some}") for some in sets])
