"""Forecasts out of the real service: small ones, the whole network, and small ones under load."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import repeat
from statistics import median
from time import perf_counter, sleep

import numpy as np
import orjson

from benchmarks.scale.meters import seconds, timed
from benchmarks.scale.network import FEW, PATH, WHOLE_FORECAST, Feed
from benchmarks.scale.processes import running_bare_route
from benchmarks.scale.results import Result, at_least, at_most
from benchmarks.scale.wire import Connection, ask, latencies, request, throughput

TURNS, TURN_SECONDS = 3, 1
WHOLE_RUNS = 7
GETS_PER_SECOND, LATENCY_SECONDS, FEED_SECONDS = 100, 8, 2


def small_gets(port: int, varied: Iterator[bytes]) -> Iterator[Result]:
    one = next(varied)
    with running_bare_route(ask(port, one)) as bare_port:
        # They take turns, so that other load on the machine falls on all.
        loads = [(port, varied), (port, repeat(one)), (bare_port, repeat(one))]
        rates = [[throughput(*load, seconds=TURN_SECONDS) for load in loads] for _ in range(TURNS)]
    mixed, same, bare = np.median(rates, axis=0)
    name = f"GET of {FEW} segments, {{}}, against a bare FastAPI route"
    target = at_least(1 / 3, aim=2 / 3)
    yield Result.ratio(name.format("varied sets"), mixed, bare, "a second", target)
    yield Result.ratio(name.format("the same each time"), same, bare, "a second")


def whole_network(port: int, feed: Feed) -> Iterator[Result]:
    firsts, repeats, writings = [], [], []
    for _ in range(WHOLE_RUNS):
        ask(port, feed.next_hour())
        with closing(Connection(port)) as connection:
            elapsed, reply = timed(connection.ask, WHOLE_FORECAST)
            firsts.append(elapsed)
            repeats.append(seconds(connection.ask, WHOLE_FORECAST))
        speeds = np.array(orjson.loads(reply)["speeds"], np.float32)
        writings.append(seconds(orjson.dumps, speeds, option=orjson.OPT_SERIALIZE_NUMPY))
    name = "GET of the whole network, {}, against orjson writing its speeds from an array"
    baseline, target = median(writings), at_most(3, aim=1.5)
    yield Result.ratio(name.format("first after a batch"), median(firsts), baseline, "s", target)
    yield Result.ratio(name.format("repeated"), median(repeats), baseline, "s")


def under_load(port: int, feed: Feed, small: Iterator[bytes]) -> Iterator[Result]:
    def p99() -> float:
        waits = latencies(port, small, rate=GETS_PER_SECOND, seconds=LATENCY_SECONDS)
        return float(np.quantile(waits, 0.99))

    idle = p99()
    hours = [feed.next_hour() for _ in range(LATENCY_SECONDS // FEED_SECONDS)]
    ask(port, request("POST", f"{PATH}/fit"))
    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(_feed_and_refit, port, hours)
        busy = p99()
        feeding.result()
    name = f"p99 of small GETs during a refit and an hour every {FEED_SECONDS} s, against idle"
    yield Result.ratio(name, busy, idle, "s", at_most(5, aim=2))


def _feed_and_refit(port: int, hours: list[bytes]) -> None:
    """Each hour asks for a fit anew, so that the worker is kept busy."""
    started = perf_counter()
    for number, hour in enumerate(hours):
        sleep(max(0, started + (number + 0.5) * FEED_SECONDS - perf_counter()))
        ask(port, hour)
        ask(port, request("POST", f"{PATH}/fit"))
