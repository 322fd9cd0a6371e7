"""The default model in the real service: its fit, its store and its writes."""

from collections.abc import Generator, Iterator
from contextlib import closing
from statistics import median
from typing import Any

import orjson

from benchmarks.scale import reads
from benchmarks.scale.meters import peak_gigabytes, seconds, timed
from benchmarks.scale.network import (
    FEW,
    NAME,
    PATH,
    WHOLE_FORECAST,
    Feed,
    load_history,
    small_forecasts,
)
from benchmarks.scale.processes import running_service
from benchmarks.scale.results import Result, at_least, at_most, note
from benchmarks.scale.wire import Connection, ask, request
from benchmarks.scale.workload import Workload
from notmf_service.store.connection import key
from notmf_service.store.writer import Store

ROUNDS = 12  # of two hours each, so that either kind of forecast meets a whole day


def measure(workload: Workload, dense_update_seconds: float) -> Generator[Result, None, float]:
    """Returns the seconds of the whole fit, for when the dense sweeps have run."""
    with running_service() as service:
        port, feed = service.port, Feed(workload)
        ask(port, request("PUT", PATH, b'{"simulated": true}'))
        load_seconds, ids = timed(load_history, Store(service.redis), workload)
        # The worker starts by itself at that commit; this waits until its model is served.
        fit_seconds = seconds(ask, port, request("POST", f"{PATH}/fit?wait=true"))
        note(f"The history was loaded in {load_seconds:.1f} s")
        yield Result.amount("Whole default fit in the service", fit_seconds, "s")
        peak = peak_gigabytes(service.worker_pid)
        yield Result.amount("Peak memory of its worker", peak, "GB", at_most(1.5, aim=0.75))

        small = small_forecasts(ids)
        yield from _writes(port, feed, small, dense_update_seconds)
        yield from _stored_bytes(service.redis)
        yield from reads.small_gets(port, small)
        yield from reads.whole_network(port, feed)
        yield from reads.under_load(port, feed, small)
    return fit_seconds


def _writes(port: int, feed: Feed, small: Iterator[bytes], dense: float) -> Iterator[Result]:
    ask(port, WHOLE_FORECAST)
    whole, few, added, opening = [], [], [], []
    for _ in range(ROUNDS):
        whole.append(_to_fresh_forecast(port, feed.next_hour(), WHOLE_FORECAST))
        few.append(_to_fresh_forecast(port, feed.next_hour(), next(small)))
        added.append(_to_fresh_forecast(port, feed.few_more(minute=30), next(small)))
    for _ in range(ROUNDS):
        opening.append(_to_fresh_forecast(port, feed.next_hour(readings=FEW), next(small)))
        ask(port, feed.next_hour())

    name = "POST of an hour to a fresh forecast of {}, against the dense update"
    target = at_least(20, aim=50)
    yield Result.speedup(name.format("the whole network"), median(whole), dense, target)
    yield Result.speedup(name.format(f"{FEW} segments"), median(few), dense)
    name = f"POST of {FEW} readings {{}} to a forecast of {FEW} segments, against a full hour"
    hour, far_less = median(few), at_most(1 / 3)
    yield Result.ratio(name.format("within the newest hour"), median(added), hour, "s", far_less)
    yield Result.ratio(name.format("that open an hour"), median(opening), hour, "s")


def _to_fresh_forecast(port: int, post: bytes, get: bytes) -> float:
    with closing(Connection(port)) as connection:
        elapsed, replies = timed(lambda: (connection.ask(post), connection.ask(get)))
    receipt, forecast = map(orjson.loads, replies)
    is_fresh = (forecast["version"], forecast["method"]) == (receipt["version"], "adaptive")
    if not (receipt["accepted"] and is_fresh):
        raise RuntimeError(f"the default model's forecast does not reflect the batch: {receipt}")
    return elapsed


def _stored_bytes(redis: Any) -> Iterator[Result]:
    readings, data = Store(redis).facts(NAME).holdings.readings, key(NAME, "data")
    everything = sum(redis.memory_usage(name, samples=0) or 0 for name in redis.scan_iter())
    steps = [field for field in redis.hkeys(data) if field.startswith((b"means/", b"samples/"))]
    alone = sum(redis.hstrlen(data, field) for field in steps)
    name = "Redis memory for each retained reading, "
    yield Result.amount(name + "everything", everything / readings, "bytes", at_most(6, aim=3))
    yield Result.amount(name + "the readings' own bytes alone", alone / readings, "bytes")
