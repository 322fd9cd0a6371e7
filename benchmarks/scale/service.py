"""The default model in the real service: its fit and its store, then its writes and reads."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from statistics import median
from typing import Any

from benchmarks.scale import reads, writes
from benchmarks.scale.meters import peak_gigabytes, seconds
from benchmarks.scale.network import NAME, PATH, Feed, load_history, small_forecasts
from benchmarks.scale.processes import Service, in_fresh_process, running_service
from benchmarks.scale.results import Result, at_most
from benchmarks.scale.wire import ask, request
from notmf_service.simulation import City
from notmf_service.store.connection import key
from notmf_service.store.writer import Store


@dataclass(frozen=True)
class Fitted:
    ids: list[str]
    seconds: float  # from the request until the model is served
    gigabytes: float  # the worker's peak


def fitted(service: Service, city: City, hours: int) -> Fitted:
    ask(service.port, request("PUT", PATH, b'{"simulated": true}'))
    service.redis.hset(key(NAME, "lease"), "holder", "benchmark")  # no fit on a part of it
    ids = in_fresh_process(load_history, service.redis_url, city, hours)
    service.redis.delete(key(NAME, "lease"))
    return Fitted(ids, _fit_seconds(service), peak_gigabytes(service.worker_pid))


def _fit_seconds(service: Service) -> float:
    return seconds(ask, service.port, request("POST", f"{PATH}/fit?wait=true"))


def measure(
    city: City, hours: int, dense_update: Callable[[], object]
) -> Generator[Result, None, float]:
    """Returns the seconds of the whole fit, for when the dense sweeps have run."""
    with running_service() as service:
        first = fitted(service, city, hours)
        port, feed, small = service.port, Feed(city, hours), small_forecasts(first.ids)
        yield from writes.hours(port, feed, dense_update)
        yield from _stored_bytes(service.redis)
        fits = [first.seconds, _fit_seconds(service)]
        yield from writes.small_batches(port, feed, small)
        yield from reads.small_gets(port, small)
        fits.append(_fit_seconds(service))
        peak = peak_gigabytes(service.worker_pid)
        yield Result.amount("Whole default fit in the service, median of three", median(fits), "s")
        yield Result.amount("Peak memory of its worker", peak, "GB", at_most(1.5, aim=0.75))
        yield from reads.whole_network(port, feed)
        yield from reads.under_load(port, feed, small)
    return median(fits)


def stored_bytes(redis: Any) -> int:
    return sum(redis.memory_usage(name, samples=0) or 0 for name in redis.scan_iter())


def _stored_bytes(redis: Any) -> Iterator[Result]:
    readings, data = Store(redis).facts(NAME).holdings.readings, key(NAME, "data")
    steps = [field for field in redis.hkeys(data) if field.startswith((b"means/", b"samples/"))]
    everything, alone = stored_bytes(redis), sum(redis.hstrlen(data, field) for field in steps)
    name = "Redis memory for each retained reading, "
    yield Result.amount(name + "everything", everything / readings, "bytes", at_most(6, aim=3))
    yield Result.amount(name + "the readings' own bytes alone", alone / readings, "bytes")
