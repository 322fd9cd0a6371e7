"""The city as a network of the service: its history, its feed and its readers' requests."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from benchmarks.scale.wire import request
from benchmarks.scale.workload import FIRST_HOUR
from notmf.streaming.training.fit import unfitted
from notmf_service.simulation import City
from notmf_service.state.network import State
from notmf_service.state.step_index import StepEntry
from notmf_service.steps.averaging import Means
from notmf_service.store.commit import Commit
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store

NAME = "simulated"
PATH = f"/v1/networks/{NAME}"
FEW = 100
WHOLE_FORECAST = request("GET", f"{PATH}/forecast?horizon=6")

_SELECTIONS = 30_000  # more than one run asks for, so that no cache of replies can help


def load_history(redis_url: str, city: City, hours: int) -> list[str]:
    """Commit a week at a time what posting every hour would have stored. Returns the ids."""
    ids, end = pl.Series(np.arange(city.segments)).cast(pl.String), FIRST_HOUR + hours
    with connect(redis_url) as redis:
        store = Store(redis)
        for first in range(FIRST_HOUR, end, 168):
            store.transact(NAME, partial(_loading, city, ids, range(first, min(first + 168, end))))
        return store.state(NAME).segments.ids


def _loading(city: City, ids: pl.Series, hours: range, state: State) -> tuple[Commit, None]:
    segments, means = state.segments, {}
    for hour in hours:
        seen, speeds = city.hour(hour)
        segments, numbers = segments.including(ids[seen])
        order = np.argsort(numbers)
        if len(seen):
            means[hour] = Means(numbers[order], np.rint(100 * speeds[order]).astype(np.uint16), 0)
    steps, origin = {hour: step.as_step() for hour, step in means.items()}, max(means)
    if state.stream:
        stream = state.stream.update(steps, {}, origin=origin)
    else:
        stream = unfitted(steps, origin=origin, steps_per_hour=1)
    version, start = state.meta.version + 1, state.meta.grid.start_of(origin)
    meta = state.meta.replace(version=version, inputs=version, origin=start)
    entries = {hour: StepEntry(len(step), meta.version) for hour, step in steps.items()}
    step_index = state.step_index.with_entries(entries)
    return Commit(State(meta, segments, step_index, stream), means=means), None


class Feed:
    """The hours after the history, as POSTs of columnar JSON."""

    def __init__(self, city: City, hours: int) -> None:
        self._city = city
        self._hour = FIRST_HOUR + hours - 1
        self._rng = np.random.default_rng(0)

    def next_hour(self, *, readings: int | None = None) -> bytes:
        self._hour += 1
        seen, speeds = self._city.hour(self._hour)
        return _post(self._hour, 0, seen[:readings], speeds[:readings])

    def few_more(self, *, hours_late: int = 0) -> bytes:
        """Further readings within an hour that has been posted."""
        seen, speeds = self._city.hour(hour := self._hour - hours_late)
        chosen = self._rng.permutation(len(seen))[:FEW]
        return _post(hour, 30, seen[chosen], 0.9 * speeds[chosen])


def _post(hour: int, minute: int, seen: NDArray[np.int32], speeds: NDArray[np.float32]) -> bytes:
    batch = {
        "timestamp": f"{np.datetime64(hour, 'h')}:{minute:02}:00Z",
        "segment_ids": list(map(str, seen.tolist())),
        "speeds": speeds.astype(np.float64).round(2).tolist(),
    }
    return request("POST", f"{PATH}/observations", orjson.dumps(batch))


def small_forecasts(ids: list[str]) -> Iterator[bytes]:
    """GETs without end, each for another random set of segments."""
    rng, names = np.random.default_rng(0), np.array(ids, object)
    sets = (",".join(names[rng.choice(len(ids), FEW, replace=False)]) for _ in range(_SELECTIONS))
    return cycle([request("GET", f"{PATH}/forecast?horizon=6&segments={some}") for some in sets])
