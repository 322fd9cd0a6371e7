"""Batches into the real service, each timed until a forecast that reflects it has been read."""

from collections.abc import Callable, Iterator
from contextlib import closing
from statistics import mean, median

import orjson

from benchmarks.scale.meters import seconds, timed
from benchmarks.scale.network import FEW, WHOLE_FORECAST, Feed
from benchmarks.scale.results import Result, at_least, at_most
from benchmarks.scale.wire import Connection, ask

ROUNDS = 12


def in_a_row(port: int, feed: Feed, hours: int) -> list[float]:
    """The seconds of each hour, read back for the whole network."""
    ask(port, WHOLE_FORECAST)
    return [_to_fresh_forecast(port, feed.next_hour(), WHOLE_FORECAST) for _ in range(hours)]


def hours(port: int, feed: Feed, dense_update: Callable[[], object]) -> Iterator[Result]:
    ours, theirs = [], []
    for _ in range(6):  # They take turns, so that other load on the machine falls on both.
        ours += in_a_row(port, feed, 8)
        theirs.append(seconds(dense_update))
    dense = median(theirs)
    name = "POST of an hour to a fresh forecast of the whole network, {}, against the dense update"
    yield Result.speedup(name.format("median"), median(ours), dense, at_least(20, aim=50))
    yield Result.speedup(name.format("mean"), mean(ours), dense)
    yield Result.speedup(name.format("slowest"), max(ours), dense)


def small_batches(port: int, feed: Feed, small: Iterator[bytes]) -> Iterator[Result]:
    def cost(post: bytes) -> float:
        return _to_fresh_forecast(port, post, next(small))

    rounds = []
    for _ in range(ROUNDS):
        cost(feed.next_hour())
        full, within = cost(feed.next_hour()), cost(feed.few_more())
        late = cost(feed.few_more(hours_late=1))
        closing_full, closing_small = (cost(feed.next_hour(readings=FEW)) for _ in range(2))
        rounds.append([full, within, late, closing_small, closing_full])
    hour, *costs = map(median, zip(*rounds, strict=True))
    kinds = {
        "within the newest hour": at_most(1 / 3),
        "an hour late": None,
        "that open an hour, after a like batch": None,
        "that open an hour, and so close a full one": None,
    }
    for (kind, target), elapsed in zip(kinds.items(), costs, strict=True):
        name = f"POST of {FEW} readings {kind}, to a forecast of {FEW}, against a full hour"
        yield Result.ratio(name, elapsed, hour, "s", target)


def _to_fresh_forecast(port: int, post: bytes, get: bytes) -> float:
    with closing(Connection(port)) as connection:
        elapsed, replies = timed(lambda: (connection.ask(post), connection.ask(get)))
    receipt, forecast = map(orjson.loads, replies)
    is_fresh = (forecast["version"], forecast["method"]) == (receipt["version"], "adaptive")
    if not (receipt["accepted"] and is_fresh):
        raise RuntimeError(f"the default model's forecast does not reflect the batch: {receipt}")
    return elapsed
