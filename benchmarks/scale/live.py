"""A live five-minute feed: beside the latest release, taking turns, and at ten times the size."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count
from statistics import mean

import numpy as np
import orjson

from benchmarks.scale.meters import peak_gigabytes, seconds
from benchmarks.scale.network import NAME, PATH
from benchmarks.scale.processes import Service, running_service
from benchmarks.scale.released import COMMIT, released_source
from benchmarks.scale.results import Result, at_least, at_most, note
from benchmarks.scale.wire import Connection, ask, request, throughput
from notmf_service.simulation import STEP_SECONDS, LiveCity
from notmf_service.store.connection import key

FIRST_STEP, STEPS = 473_352 * 12, 4 * 2016  # from 2024-01-01
WRITERS, BATCH, ROUNDS, STEPS_A_ROUND = 16, 20, 3, 48
_READINGS_PER_UPLOAD = 2_000_000
_FORECAST = request("GET", f"{PATH}/forecast?horizon=12")


class LiveNetwork:
    """Four weeks of history in a service, and the feed that follows them."""

    def __init__(self, service: Service, segments: int, observed: float) -> None:
        self.service, self._segments, self._step = service, segments, FIRST_STEP + STEPS - 1
        self._city = LiveCity(segments, opening=2**40, observed=observed)
        self._rng = np.random.default_rng(0)
        settings = b'{"simulated": true, "step_minutes": 5, "refit_every": 0}'
        ask(service.port, request("PUT", PATH, settings))
        service.redis.hset(key(NAME, "lease"), "holder", "benchmark")  # no fit on a part of it
        stride = int(_READINGS_PER_UPLOAD / (segments * observed))
        for first in range(FIRST_STEP, self._step + 1, stride):
            span = STEP_SECONDS * first, STEP_SECONDS * min(first + stride, self._step + 1)
            self._city.readings(*span).write_parquet(body := io.BytesIO())
            ask(service.port, request("POST", f"{PATH}/observations", body.getvalue()))

    def fit_seconds(self) -> float:
        ask(self.service.port, self._next_step())
        self.service.redis.delete(key(NAME, "lease"))
        return seconds(ask, self.service.port, request("POST", f"{PATH}/fit?wait=true"))

    def step_seconds(self) -> float:
        """The mean, from the POST of a step until its whole forecast has been read."""
        posts = [self._next_step() for _ in range(STEPS_A_ROUND)]
        with closing(Connection(self.service.port)) as connection:
            connection.ask(_FORECAST)

            def step(post: bytes) -> None:
                receipt, forecast = connection.ask(post), connection.ask(_FORECAST)[:200]
                assert b'"adaptive","version":%d,' % orjson.loads(receipt)["version"] in forecast

            return mean(seconds(step, post) for post in posts)

    def small_batches(self) -> float:
        """How many a second go into the open step."""
        ask(self.service.port, self._next_step())
        batches = map(self._few, count())
        return throughput(self.service.port, batches, seconds=6, connections=WRITERS)

    def has_short_range_model(self) -> bool:
        reply = ask(self.service.port, request("GET", f"{PATH}/model?segment=0"))
        return bool(orjson.loads(reply)["neighbours"])

    def _next_step(self) -> bytes:
        self._step += 1
        seen, _, speeds = self._city.reports(self._step)
        return self._post(0, seen, speeds)

    def _few(self, number: int) -> bytes:
        seen = self._rng.choice(self._segments, BATCH, replace=False)
        return self._post(1 + number, seen, self._rng.uniform(20, 60, BATCH))

    def _post(self, milliseconds: int, seen: np.ndarray, speeds: np.ndarray) -> bytes:
        batch = {
            "timestamp": f"{np.datetime64(1000 * STEP_SECONDS * self._step + milliseconds, 'ms')}Z",
            "segment_ids": list(map(str, seen.tolist())),
            "speeds": speeds.round(1).tolist(),
        }
        return request("POST", f"{PATH}/observations", orjson.dumps(batch))


def against_the_release(segments: int) -> Iterator[Result]:
    note(f"\nSimulated live feed: {segments:,} segments, a quarter observed, against {COMMIT}")
    with ExitStack() as stack:
        sources = (), stack.enter_context(released_source())
        services = [stack.enter_context(running_service(source)) for source in sources]
        with ThreadPoolExecutor() as pool:
            both = list(pool.map(lambda service: LiveNetwork(service, segments, 0.25), services))
        yield Result.ratio("A fit", *(each.fit_seconds() for each in both), "s")
        steps = _in_turns(both, LiveNetwork.step_seconds)
        name = "A step with its whole forecast of 12 leads, mean"
        yield Result.of_rounds(name, steps, "s", at_most(1.2))
        rates = _in_turns(both, LiveNetwork.small_batches)
        yield Result.of_rounds(
            f"Small batches from {WRITERS} writers", rates, "a second", at_least(0.8)
        )


def at_ten_times(segments: int) -> Iterator[Result]:
    note(
        f"\nSimulated live feed: {10 * segments:,} segments against {segments:,}, a tenth observed"
    )
    with running_service() as large, running_service() as small:
        both = [LiveNetwork(large, 10 * segments, 0.1), LiveNetwork(small, segments, 0.1)]
        yield Result.ratio("A fit", *(each.fit_seconds() for each in both), "s")
        note(f"Each keeps the short-range model: {[n.has_short_range_model() for n in both]}")
        steps = _in_turns(both, LiveNetwork.step_seconds)
        yield Result.of_rounds(
            "A step with its whole forecast of 12 leads, mean", steps, "s", at_most(12)
        )
        for name, pid in ("fit worker", large.worker_pid), ("API process", large.api_pid):
            yield Result.amount(
                f"Peak memory of the larger one's {name}", peak_gigabytes(pid), "GB"
            )


def _in_turns(both: Sequence[LiveNetwork], run: Callable[[LiveNetwork], object]) -> np.ndarray:
    return np.array([[run(network) for network in both] for _ in range(ROUNDS)])
