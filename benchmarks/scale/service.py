"""The default model in the real service: its fit and its store, then its writes and reads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.scale import reads, writes
from benchmarks.scale.meters import peak_of_family, seconds
from benchmarks.scale.network import NAME, PATH, Feed, load_history, small_forecasts
from benchmarks.scale.processes import Service, in_fresh_process, running_service
from benchmarks.scale.results import Result, at_most
from benchmarks.scale.wire import ask, request
from notmf_service.simulation import City
from notmf_service.store.connection import key
from notmf_service.store.writer import Store


@dataclass(frozen=True)
class Fitted:
    """A service that has loaded and fitted the city."""

    service: Service
    feed: Feed
    small: Iterator[bytes]
    seconds: float  # from the request for its first fit until the model was served
    gigabytes: float  # the peak of the fit worker and its own processes together

    def refit_seconds(self) -> float:
        ask(self.service.port, self.feed.next_hour())
        return _fit_seconds(self.service)


@contextmanager
def fitted(city: City, hours: int, *worker_flags: str) -> Iterator[Fitted]:
    with running_service((), worker_flags) as service:
        ask(service.port, request("PUT", PATH, b'{"simulated": true}'))
        service.redis.hset(key(NAME, "lease"), "holder", "benchmark")  # no fit on a part of it
        ids = in_fresh_process(load_history, service.redis_url, city, hours)
        service.redis.delete(key(NAME, "lease"))
        peak, elapsed = peak_of_family(service.worker_pid, partial(_fit_seconds, service))
        yield Fitted(service, Feed(city, hours), small_forecasts(ids), elapsed, peak)


def _fit_seconds(service: Service) -> float:
    return seconds(ask, service.port, request("POST", f"{PATH}/fit?wait=true"))


def measure(city: Fitted, dense_update: Callable[[], object]) -> Iterator[Result]:
    port, feed, small = city.service.port, city.feed, city.small
    yield from writes.hours(port, feed, dense_update)
    yield from _stored_bytes(city.service.redis)
    yield from writes.small_batches(port, feed, small)
    yield from reads.small_gets(port, small)
    yield from reads.whole_network(port, feed)
    yield from reads.under_load(port, feed, small)
    yield Result.amount("Peak memory of the fit", city.gigabytes, "GB", at_most(1.5, aim=0.75))


def stored_bytes(redis: Any) -> int:
    return sum(redis.memory_usage(name, samples=0) or 0 for name in redis.scan_iter())


def _stored_bytes(redis: Any) -> Iterator[Result]:
    readings, data = Store(redis).metadata(NAME).totals.readings, key(NAME, "data")
    steps = [field for field in redis.hkeys(data) if field.startswith((b"means/", b"samples/"))]
    everything, alone = stored_bytes(redis), sum(redis.hstrlen(data, field) for field in steps)
    name = "Redis memory for each retained reading, "
    yield Result.amount(name + "everything", everything / readings, "bytes", at_most(6, aim=3))
    yield Result.amount(name + "the readings' own bytes alone", alone / readings, "bytes")
