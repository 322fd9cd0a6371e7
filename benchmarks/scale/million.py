"""Ten times the segments: the default model in the service."""

from collections.abc import Iterator
from statistics import median

from benchmarks.scale import writes
from benchmarks.scale.meters import peak_gigabytes
from benchmarks.scale.results import Result, at_most, note
from benchmarks.scale.service import fitted, stored_bytes
from benchmarks.scale.workload import CITIES
from notmf_service.simulation import City

_, MISSING = CITIES["new-york"]

Costs = dict[tuple[str, str], float]  # by name and unit


def measure(segments: int, hours: int) -> Iterator[Result]:
    note(f"\nSimulated city: {10 * segments:,} segments against {segments:,}, {hours:,} hours")
    sizes = segments, 10 * segments
    (small, _), (large, small_batches) = (_in_the_service(size, hours) for size in sizes)
    yield from _compared(small, large)
    yield from small_batches
    for name in "Peak memory of its worker", "Peak memory of the API process":
        yield Result.amount(name, large[name, "GB"], "GB", at_most(4.5, aim=2))


def _compared(small: Costs, large: Costs) -> Iterator[Result]:
    for (name, unit), cost in large.items():
        yield Result.ratio(name, cost, small[name, unit], unit, at_most(12, aim=10))


def _in_the_service(segments: int, hours: int) -> tuple[Costs, list[Result]]:
    with fitted(City(segments, missing=MISSING), hours) as fit:
        service, feed = fit.service, fit.feed
        day = writes.in_a_row(service.port, feed, 24)
        costs = {
            ("Time of the whole default fit in the service", "s"): fit.seconds,
            ("Peak memory of its worker", "GB"): fit.gigabytes,
            ("POST of an hour to a fresh forecast of the whole network", "s"): median(day),
            ("Peak memory of the API process", "GB"): peak_gigabytes(service.api_pid),
            ("Redis memory", "GB"): stored_bytes(service.redis) / 1e9,
        }
        return costs, list(writes.small_batches(service.port, feed, fit.small))
