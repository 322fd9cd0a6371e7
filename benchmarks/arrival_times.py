"""Real cab rides in San Francisco, timed by their end points alone, beside LightGBM.

    python -m benchmarks.arrival_times

Both learn from the pings before the test week. notmf does so by its commands, on a real server.
Exits with 1 unless the whole fleet's row has an error of at most 109 s, answers 99% of the rides,
and holds 87 to 93% of both the short and the long ones inside the 90% interval.
"""

import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import lightgbm
import numpy as np
import polars as pl

from benchmarks.real_data import DIRECTORY
from notmf_service import Client
from notmf_service.errors import InvalidInputError
from tests.service.conftest import running_server

ZONE, TEST_WEEK = "America/Los_Angeles", datetime(2008, 6, 3, 7, tzinfo=UTC)
SMALL_FLEET, HOUR = 30, timedelta(hours=1)
POINTS = "from_lon", "from_lat", "to_lon", "to_lat"
MOST_ERROR, LEAST_ANSWERED, INSIDE = 109, 0.99, (0.87, 0.93)


def notmf(url, network, *arguments):
    command = [sys.executable, "-m", "notmf_service", *map(str, arguments)]
    subprocess.run([*command, "--network", network, "--url", url], check=True, stdout=sys.stderr)


def match(url, network, pings, directory, *options):
    pings.write_parquet(file := directory / "pings.parquet")
    notmf(url, network, "match", file, "--where", "occupied=1", "--timezone", ZONE, *options)


def timed(client, network, rides):
    """For each ride its seconds, and the answer with its bounds, which is NaN if there is none."""
    rows = []
    for depart, seconds, *ends in rides.select("depart", "seconds", *POINTS).iter_rows():
        try:
            found = client.route(network, ends[:2], ends[2:], depart=depart)
            rows.append([seconds, *found.seconds, *found.lower, *found.upper])
        except InvalidInputError:
            rows.append([seconds, None, None, None])
    return np.array(rows, float).reshape(-1, 4)


def timed_live(client, network, rides, speeds):
    """An hour's speeds are posted only once the rides that leave in it have been timed."""
    parts = []
    for hour in (TEST_WEEK + n * HOUR for n in range(168)):
        leaving = rides.filter(pl.col("depart").is_between(hour, hour + HOUR, closed="left"))
        parts.append(timed(client, network, leaving))
        if len(readings := speeds.filter(pl.col("timestamp") == hour)):
            client.post_readings(network, readings)
    return np.vstack(parts)


def rides_in(pings):
    """Each run of occupied pings that lasts 3 to 60 minutes, as the test rides do."""
    time = pl.col("timestamp")
    runs = pings.sort("vehicle_id", time).with_columns(
        run=pl.struct("vehicle_id", "occupied").rle_id()
    )
    rides = runs.filter(pl.col("occupied") == 1).group_by("run", maintain_order=True)
    return rides.agg(
        pl.col("lon", "lat").first().name.prefix("from_"),
        pl.col("lon", "lat").last().name.prefix("to_"),
        depart=time.first(),
        seconds=(time.last() - time.first()).dt.total_seconds(),
        gap=time.diff().max().dt.total_seconds(),
    ).filter(pl.col("seconds").is_between(180, 3600), pl.col("gap") <= 180)


def boosted_error(earlier, rides):
    def inputs(frame):
        local = pl.col("depart").dt.convert_time_zone(ZONE).dt
        east = (pl.col("to_lon") - pl.col("from_lon")) * pl.col("from_lat").radians().cos()
        north = pl.col("to_lat") - pl.col("from_lat")
        return frame.select(
            *POINTS,
            east=east,
            north=north,
            crow=(east**2 + north**2).sqrt(),
            hour=local.hour() + local.minute() / 60,
            weekday=local.weekday(),
        ).to_numpy()

    settings = {"objective": "l1", "learning_rate": 0.05, "num_leaves": 63}
    settings |= {"verbose": -1, "num_threads": 1, "seed": 0}
    data = lightgbm.Dataset(inputs(earlier), earlier["seconds"].to_numpy())
    predicted = lightgbm.train(settings, data, 600).predict(inputs(rides))
    return np.abs(predicted - rides["seconds"].to_numpy()).mean()


def report(label, answers, boosted):
    """Print a row, and say whether it meets the targets. Rides are halved by predicted time."""
    is_answered = ~np.isnan(answers[:, 1])
    actual, predicted, lower, upper = answers[is_answered].T
    error, is_inside = np.abs(predicted - actual).mean(), (lower <= actual) & (actual <= upper)
    is_short = predicted < np.median(predicted)
    inside = is_inside[is_short].mean(), is_inside[~is_short].mean()
    print(
        f"| {label} | {error:.1f} s | {boosted:.1f} s | {is_answered.mean():.1%} "
        f"| {inside[0]:.1%} / {inside[1]:.1%} |",
        flush=True,
    )
    is_calibrated = all(INSIDE[0] <= share <= INSIDE[1] for share in inside)
    return error <= MOST_ERROR and is_answered.mean() >= LEAST_ANSWERED and is_calibrated


def main():
    pings = pl.read_parquet(DIRECTORY / "sf_pings.parquet")
    rides = pl.read_parquet(DIRECTORY / "sf_trips.parquet").sort("depart")
    earlier = pings.filter(pl.col("timestamp") < TEST_WEEK)
    cabs = earlier["vehicle_id"].unique().sort()
    few = cabs.gather(np.random.default_rng(0).permutation(len(cabs))[:SMALL_FLEET])
    fleets = {"all": earlier, "few": earlier.filter(pl.col("vehicle_id").is_in(few.implode()))}
    boosted, is_met = {}, {}
    print(
        "| Fleet | Error | LightGBM's | Answered | Inside 90%, short / long |\n" + "|---" * 5 + "|"
    )
    with TemporaryDirectory() as temporary:
        directory = Path(temporary)
        with running_server(directory) as server, Client(server.url) as client:
            for name, fleet in fleets.items():
                notmf(server.url, name, "ingest", "--segments", DIRECTORY / "sf_roads.osm.pbf")
                match(server.url, name, fleet, directory)
                print(client.get_trips(name), file=sys.stderr)
                boosted[name] = boosted_error(rides_in(fleet), rides)
                label = f"{fleet['vehicle_id'].n_unique()} cabs"
                is_met[name] = report(label, timed(client, name, rides), boosted[name])

            later, file = pings.filter(pl.col("timestamp") >= TEST_WEEK), directory / "live.parquet"
            match(server.url, "all", later, directory, "--output", file)
            answers = timed_live(client, "all", rides, pl.read_parquet(file))
            report(f"{len(cabs)} cabs, live", answers, boosted["all"])
    return is_met["all"]


if __name__ == "__main__":
    sys.exit(not main())
