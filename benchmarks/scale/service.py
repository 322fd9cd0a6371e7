"""The default model in the real service: its fit and its store, then its writes and reads."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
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
    elapsed = seconds(ask, service.port, request("POST", f"{PATH}/fit?wait=true"))
    return Fitted(ids, elapsed, peak_gigabytes(service.worker_pid))


def measure(city: City, hours: int, dense_update_seconds: float) -> Generator[Result, None, float]:
    """Returns the seconds of the whole fit, for when the dense sweeps have run."""
    with running_service() as service:
        fit = fitted(service, city, hours)
        yield Result.amount("Whole default fit in the service", fit.seconds, "s")
        yield Result.amount(
            "Peak memory of its worker", fit.gigabytes, "GB", at_most(1.5, aim=0.75)
        )

        port, feed, small = service.port, Feed(city, hours), small_forecasts(fit.ids)
        yield from writes.hours(port, feed, dense_update_seconds)
        yield from _stored_bytes(service.redis)
        yield from writes.small_batches(port, feed, small)
        yield from reads.small_gets(port, small)
        yield from reads.whole_network(port, feed)
        yield from reads.under_load(port, feed, small)
    return fit.seconds


def stored_bytes(redis: Any) -> int:
    return sum(redis.memory_usage(name, samples=0) or 0 for name in redis.scan_iter())


def _stored_bytes(redis: Any) -> Iterator[Result]:
    readings, data = Store(redis).facts(NAME).holdings.readings, key(NAME, "data")
    steps = [field for field in redis.hkeys(data) if field.startswith((b"means/", b"samples/"))]
    everything, alone = stored_bytes(redis), sum(redis.hstrlen(data, field) for field in steps)
    name = "Redis memory for each retained reading, "
    yield Result.amount(name + "everything", everything / readings, "bytes", at_most(6, aim=3))
    yield Result.amount(name + "the readings' own bytes alone", alone / readings, "bytes")
