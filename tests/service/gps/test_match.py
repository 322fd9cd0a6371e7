"""`notmf match`, against a real server."""

import re
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from notmf_service.gps.archive import DAY_MS, Archive
from notmf_service.gps.measuring import Wanted
from notmf_service.gps.speeds import merged
from notmf_service.simulation import City
from notmf_service.simulation.fleet import fleet_pings
from tests.service.cli.conftest import notmf, on_network  # noqa: F401
from tests.service.gps.streets import DETAILS, drive, grid
from tests.service.networks.test_dask_executor import local_cluster

pytestmark = pytest.mark.usefixtures("in_tmp_path")

MIDNIGHT = 16 * 3600  # seconds after the drives' eight o'clock
PINGS = pl.concat(
    drive((0, n), (8, n), (8, 8), vehicle=n, kmh=20 + n, start=start - 100 * n)
    for n in range(6)
    for start in (0, MIDNIGHT, MIDNIGHT + 86_400)
)
TABLE = PINGS.select("lat", "lon", vehicle_id="vehicle", timestamp=pl.from_epoch("time", "ms"))


@pytest.fixture
def in_tmp_path(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.geojson").write_bytes(grid())
    TABLE.write_csv("pings.csv")


@pytest.fixture
def match(on_network):  # noqa: F811
    def run(*arguments):
        outcome = on_network("match", "--segments", "grid.geojson", "--no-fit", *arguments)
        assert not outcome.status, outcome.stderr
        return outcome

    return run


def stored(client, name):
    start = datetime(2024, 1, 1, tzinfo=UTC)
    return client.estimates(name, start=start).filter("observed").sort("timestamp", "segment_id")


def test_it_uploads_speeds_and_trips_and_twice_changes_nothing(match, client, name):
    counts = re.search(r"Pings: (.+) matched, (.+) not used", match("pings.csv").stdout).groups()
    assert sum(int(count.replace(",", "")) for count in counts) == len(TABLE)
    first, trips = stored(client, name), client.get_trips(name)
    assert first["speed"].is_between(18, 28).all()
    assert client.get_network(name).settings.averaging == "harmonic"
    assert trips.kept == 18
    match("pings.csv")
    assert stored(client, name).equals(first)
    assert client.get_trips(name) == trips


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_files_cut_by_day_or_by_vehicle_give_the_same_speeds(match, client, name, zone):
    table = TABLE.with_columns(pl.col("timestamp").dt.replace_time_zone("UTC"))
    written = []
    for cut in pl.lit(0), pl.col("timestamp").dt.date(), pl.col("vehicle_id"):
        files = []
        for number, (_, rows) in enumerate(table.group_by(part=cut)):
            files.append(f"{number}.parquet")
            rows.sample(fraction=1, shuffle=True, seed=0).write_parquet(files[-1])
        match(*files, "--timezone", zone, "--output", "speeds.csv")
        written.append(pl.read_csv("speeds.csv"))
    assert written[0].columns == ["segment_id", "timestamp", "speed", "count"]
    assert written[0].select("segment_id", "timestamp").is_unique().all()
    assert all(map(written[0].equals, written))
    assert client.get_network(name).status.readings == 0


def test_few_vehicles_and_trips_can_be_kept_back(match, client, name):
    match("pings.csv", "--min-vehicles", "3", "--no-trips")
    ids = set(stored(client, name)["segment_id"])
    assert "87-88" in ids
    assert "00-10" not in ids
    assert client.get_trips(name).kept == 0


def test_a_missing_map_or_swapped_columns_are_told(on_network):  # noqa: F811
    assert "has no map" in on_network("match", "pings.csv").stderr
    TABLE.rename({"lat": "lon", "lon": "lat"}).write_csv("pings.csv")
    outcome = on_network("match", "pings.csv", "--segments", "grid.geojson")
    assert outcome.status == 1
    assert "swapped" in outcome.stderr


def sums(directory, **options):
    directory.mkdir()
    archive = Archive(directory, task_pings=options.pop("task_pings", 200))
    archive.add(PINGS)
    parts = list(archive.measured(DETAILS.parquet.tobytes(), Wanted(), **options))
    for done, later in pairwise(parts):
        assert (later.measured.sums["slot"] >= done.until_ms).all()
    assert parts[-1].until_ms % DAY_MS == 0
    return merged([part.measured.sums for part in parts], 1).sort("segment_id", "slot"), len(parts)


@pytest.mark.slow
def test_any_tasks_in_any_processes_or_on_dask_give_the_same(tmp_path):
    whole, tasks = sums(tmp_path / "whole", workers=1, task_pings=10**6)
    assert tasks == 1
    with local_cluster(2) as cluster:
        for number, options in enumerate([{}, {"dask": cluster.scheduler_address}]):
            found, tasks = sums(tmp_path / str(number), workers=2, **options)
            assert tasks > 3
            assert found.equals(whole)


def test_the_simulated_citys_speeds_are_recovered(on_network, client, name):  # noqa: F811
    city, hours = City(300, missing=0), (476_382, 476_388)
    city.streets().write_csv("streets.csv")
    fleet_pings(city, *hours, vehicles=20).write_csv("pings.csv")
    flags = "--segments", "streets.csv", "--where", "occupied=1", "--no-fit"
    assert not on_network("match", "pings.csv", *flags).status
    truth = city.frame(*hours).with_columns(pl.col("timestamp").dt.replace_time_zone("UTC"))
    both = stored(client, name).join(truth, ["segment_id", "timestamp"])
    errors = (both["speed"] / both["speed_right"] - 1).to_numpy()
    assert len(both) > len(truth) / 2
    assert abs(np.median(errors)) < 0.05
    assert np.median(abs(errors)) < 0.15
