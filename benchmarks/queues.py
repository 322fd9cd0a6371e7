"""Queues: how many are found, how well their ends are foreseen, and what they cost.

    python -m benchmarks.queues [simulated] [pems] [cost]

Readings are posted to a real server every quarter of an hour, and the queues are asked for after
each batch. `clears` is set beside "as on a usual day": the first step in which the typical speeds
leave under 300 m of the queue congested. Exits with 1 if the queues of 100,000 simulated segments
cost over twice a whole forecast of one step.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import polars as pl

from benchmarks.real_data import DIRECTORY
from benchmarks.scale import service
from benchmarks.scale.meters import seconds
from benchmarks.scale.network import NAME
from benchmarks.scale.wire import HOST, ask
from notmf_service import Client
from notmf_service.forecasts.cache import ForecastKey
from notmf_service.queues.finder import QueueFinder
from notmf_service.queues.report import queues_at
from notmf_service.simulation import City
from notmf_service.store.writer import Store
from tests.service.conftest import running_server

STEP, DAY, MONDAY = timedelta(minutes=5), 288, datetime(2024, 4, 1, tzinfo=UTC)
ROADS, SEGMENTS, METRES, HISTORY, TEST_DAYS = 12, 25, 400, 14 * DAY, 3
PEMS_TEST = datetime(2018, 11, 27, 8, tzinfo=UTC)


def true_queues(rng):
    """Metres of queue as roads x steps, behind a bottleneck at each road's end.

    Vehicles pile up while demand is over capacity, which an incident cuts for 20 to 90 minutes.
    """
    steps = np.arange(HISTORY + (TEST_DAYS + 1) * DAY)
    hours, is_workday = steps % DAY / 12, steps // DAY % 7 < 5
    peak = np.exp(-(((hours - rng.uniform(7.5, 17.5, (ROADS, 1))) / 1.5) ** 2) / 2) * is_workday
    demand = 0.2 + 0.55 * np.sin(np.pi * hours / 24) ** 0.5 + 0.42 * peak
    demand *= rng.lognormal(0, 0.03, (ROADS, len(steps) // DAY)).repeat(DAY, axis=1)
    capacity = np.ones_like(demand)
    for road, day in np.argwhere(rng.random((ROADS, len(steps) // DAY)) < 0.5):
        first = DAY * day + rng.integers(6 * 12, 20 * 12)
        capacity[road, first : first + rng.integers(4, 19)] = rng.uniform(0.3, 0.6)
    metres = np.zeros_like(demand)
    for t in steps[1:]:
        metres[:, t] = (metres[:, t - 1] + 1500 * (demand - capacity)[:, t]).clip(0, 9000)
    return metres


def simulated_readings(metres, rng):
    """With a tenth of noise, and three in ten missing."""
    to_the_end = METRES * np.arange(SEGMENTS)[::-1, None]
    queued = ((metres[:, None] - to_the_end) / METRES).clip(0, 1)
    speeds = rng.lognormal(0, 0.1, queued.shape) / (queued / 20 + (1 - queued) / 100)
    road, place, step = np.nonzero(rng.random(speeds.shape) >= 0.3)
    return pl.DataFrame({"road": road, "place": place, "step": step}).select(
        segment_id=pl.format("{}-{}", "road", "place"),
        timestamp=pl.lit(MONDAY) + pl.col("step") * STEP,
        speed=pl.Series(speeds[road, place, step]),
    )


def replayed(client, name, readings, start, days):
    """Each time and queue that was served, with when a usual day would clear it."""
    client.post_readings(name, readings.filter(pl.col("timestamp") < start))
    client.fit(name)
    segments, served = client.segments(name).select("segment_id", "length_m", "free_flow"), []
    for first in (start + n * STEP for n in range(0, days * DAY, 3)):
        at = first + 2 * STEP
        if not len(batch := readings.filter(pl.col("timestamp").is_between(first, at))):
            continue
        client.post_readings(name, batch)
        for queue in client.queues(name, at=at).queues:
            span = {"start": at + STEP, "end": at + 145 * STEP}
            usual = client.speeds(name, segments=queue.segment_ids, typical=True, **span)
            slow = pl.col("length_m").filter(pl.col("typical") < 0.6 * pl.col("free_flow")).sum()
            by_step = usual.join(segments, "segment_id").group_by("timestamp").agg(slow)
            served.append((at, queue, by_step.filter(pl.col("length_m") < 300)["timestamp"].min()))
    return served


def report_clears(outcomes):
    """Each has a queue, the usual day's end for it, and its true end. Half a day is the most."""
    for label, kinds in ("typical", [True]), ("not typical", [False]), ("all", [True, False]):
        errors = np.array(
            [
                [min(abs(guess - end) / STEP, 144) * 5 if guess else 720 for guess in guesses]
                for queue, usual, end in outcomes
                if queue.is_typical in kinds and end and (guesses := (queue.clears, usual))
            ]
        ).reshape(-1, 2)
        (mean, usual_mean), (median, usual_median) = errors.mean(0), np.median(errors, 0)
        print(
            f"  `clears` of {len(errors):,} queues, {label}: a mean error of {mean:.0f} minutes "
            f"(median {median:.0f}); as on a usual day {usual_mean:.0f} ({usual_median:.0f})"
        )


def simulated(client):
    metres = true_queues(rng := np.random.default_rng(0))
    client.put_network("simulated", step_minutes=5, simulated=True, refit_every=0)
    roads = [[f"{road}-{place}" for place in range(SEGMENTS)] for road in range(ROADS)]
    lengths = pl.DataFrame({"segment_id": np.ravel(roads), "length_m": METRES})
    client.put_segments("simulated", lengths.write_csv().encode())
    for number, ids in enumerate(roads):
        client.put_corridor("simulated", f"road {number}", segments=ids)
    start, readings = MONDAY + HISTORY * STEP, simulated_readings(metres, rng)
    served = replayed(client, "simulated", readings, start, TEST_DAYS)

    found, outcomes, false = {}, [], 0
    for at, queue, usual in served:
        road, t = int(queue.head.partition("-")[0]), (at - MONDAY) // STEP
        found.setdefault((road, t), []).append(queue.length_m)
        false += not metres[road, t]
        if metres[road, t] >= 300:
            outcomes.append((queue, usual, at + STEP * int((metres[road, t:] < 300).argmax())))
    asked = range(HISTORY + 2, HISTORY + TEST_DAYS * DAY, 3)
    real = [(road, t) for road in range(ROADS) for t in asked if metres[road, t] >= 500]
    errors = [abs(max(found[key]) - metres[key]) for key in real if key in found]
    print(
        f"Simulated: {len(errors)} of {len(real)} queues of 500 m or more were found, "
        f"{sum(len(found.get(key, ())) > 1 for key in real)} of them in pieces. {false} rows had "
        f"no queue. Length: a median error of {np.median(errors):.0f} m, a mean of "
        f"{np.mean(errors):.0f} m, on a mean of {np.mean([metres[key] for key in real]):.0f} m"
    )
    report_clears(outcomes)
    return True


def pems(client):
    client.put_network("pems", step_minutes=5, unit="mph", timezone="America/Los_Angeles")
    client.put_segments("pems", file := DIRECTORY / "pems_i5_segments.csv")
    stations = pl.read_csv(file, schema_overrides={"segment_id": str})["segment_id"].to_list()
    client.put_corridor("pems", "I-5 north", segments=stations)
    readings = pl.read_parquet(DIRECTORY / "pems_i5.parquet")
    served = replayed(client, "pems", readings, PEMS_TEST, 4)
    ends = {at: client.queues("pems", at=at).queues for at in {at for at, *_ in served}}
    print("pems_i5, against the end that the later readings show:")
    report_clears(
        [
            (queue, usual, later.clears)
            for at, queue, usual in served
            for later in ends[at]
            if queue.head in later.segment_ids
        ]
    )
    for each in client.bottlenecks("pems", limit=6).bottlenecks:
        print(f"  station {stations.index(each.head)} of {len(stations)}: {each}")
    return True


def cost(_):
    """Both start from the same state with nothing cached, in each hour of a working day."""
    city, times = City(100_000), []
    with (
        service.fitted(city, 3 * 168) as fitted,
        Client(f"http://{HOST}:{fitted.service.port}") as c,
    ):
        for part in city.streets().iter_slices(50_000):
            c.put_segments(NAME, part.write_csv().encode())
        store = Store(fitted.service.redis)
        for hour in range(25):
            ask(fitted.service.port, fitted.feed.next_hour())
            state = store.state(NAME)
            key, found = ForecastKey((1,), None, 1, len(state.segments)), []

            def forecast(state=state, key=key):
                speeds = key.compute(state.stream, None)
                orjson.dumps([state.segments.ids, speeds], option=orjson.OPT_SERIALIZE_NUMPY)

            def queues(state=state, found=found):
                found.append(queues_at(QueueFinder(store, NAME, state, state.meta.origin)))
                found[0].drop("segments", "covered").write_json()

            took = {f: seconds(f) for f in [forecast, queues][:: (-1) ** hour]}
            times.append([took[queues], took[forecast], len(found[0])])
        month = seconds(c.bottlenecks, NAME)
    queues, forecast, counts = np.array(times[1:]).T  # The first builds the road graph.
    ratio = queues.sum() / forecast.sum()
    print(
        f"100,000 simulated segments: {1000 * queues.mean():.0f} ms for {counts.mean():,.0f} "
        f"queues, {ratio:.1f} times a forecast of {1000 * forecast.mean():.0f} ms. By hour, "
        f"{(queues / forecast).min():.1f} times with {counts.min():,.0f} queues, up to "
        f"{(queues / forecast).max():.1f} with {counts.max():,.0f}. "
        f"Three weeks' ranking: {month:.0f} s"
    )
    print(f"The forecast has the short-range model: {bool(state.stream.predictor.short_range)}")
    return ratio <= 2


def main():
    parts = {part.__name__: part for part in (simulated, pems, cost)}
    with (
        TemporaryDirectory() as folder,
        running_server(Path(folder)) as server,
        Client(server.url) as client,
    ):
        outcomes = [parts[name](client) for name in sys.argv[1:] or parts]
    return all(outcomes)


if __name__ == "__main__":
    sys.exit(not main())
