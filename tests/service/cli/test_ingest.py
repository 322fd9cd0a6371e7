from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import polars as pl
import pytest

from notmf_service import Client, NotFoundError
from notmf_service.cli.backlog import Backlog
from tests.service.nginx import nginx


@pytest.fixture
def ingest(on_network):
    return partial(on_network, "ingest", "--no-fit")


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("notmf_service.cli.upload.Backlog", partial(Backlog, chunk_rows=100))


@pytest.fixture
def samples():
    """Four days of readings in no order, with repeats, and one hour that holds 300 of them."""
    rng = np.random.default_rng(0)
    minutes = rng.permutation(
        np.append(rng.integers(4 * 1440, size=600), rng.integers(60, size=300))
    )
    times = np.datetime64("2024-01-01", "us") + minutes.astype("timedelta64[m]")
    return pl.DataFrame(
        {
            "segment_id": rng.choice(["a", "007", "116+04379"], len(minutes)),
            "timestamp": pl.Series(times).dt.replace_time_zone("UTC"),
            "speed": rng.uniform(5, 90, len(minutes)).round(1),
        }
    )


@pytest.fixture
def file(samples, tmp_path):
    samples.write_csv(tmp_path / "samples.csv")
    return tmp_path / "samples.csv"


def stored(client, name):
    status = client.get_network(name).status
    steps = client.estimates(name, start=status.oldest, end=status.origin + timedelta(hours=1))
    return steps.filter("observed").sort("timestamp", "segment_id")


def posted_whole(client, name, readings, **settings):
    client.put_network(f"{name}-whole", **settings)
    client.post_readings(f"{name}-whole", readings)
    return stored(client, f"{name}-whole")


@pytest.mark.usefixtures("small_chunks")
def test_chunks_give_the_same_means_as_one_upload(ingest, client, name, samples, file):
    assert "Readings: 900 taken, 0 skipped." in ingest(file).stdout
    assert client.get_network(name).status.version >= 9
    assert stored(client, name).equals(posted_whole(client, name, samples))


@pytest.mark.usefixtures("small_chunks")
def test_an_upload_cut_off_within_a_step_is_completed_by_running_it_again(
    ingest, client, name, samples, file, monkeypatch
):
    post = Client.post_readings

    def post_then_interrupt(*args, **options):
        post(*args, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Client, "post_readings", post_then_interrupt)
        assert ingest(file).status == 130
    assert client.get_network(name).status.steps == 1

    assert "900 taken" in ingest(file).stdout
    assert stored(client, name).equals(posted_whole(client, name, samples))


@pytest.mark.usefixtures("small_chunks")
def test_steps_pushed_out_of_the_window_are_not_counted_as_taken(
    ingest, client, name, history, tmp_path
):
    client.put_network(name, model="paper", season=0, window=48)
    history.head(800).write_csv(file := tmp_path / "history.csv")
    result = ingest(file)
    kept = client.get_network(name).status.readings
    assert f"{kept} taken, {800 - kept} skipped ({800 - kept} too_old)" in result.stdout
    assert "were not retained" in result.stdout


@pytest.mark.slow
def test_five_minutes_at_a_time_or_all_at_once_give_the_same_hours(
    ingest, client, name, shared_data, tmp_path
):
    readings = pl.read_parquet(shared_data / "aarhus_5min.parquet")
    time = pl.col("timestamp")
    readings = readings.filter(time < time.min() + timedelta(days=2))
    readings.write_parquet(file := tmp_path / "aarhus.parquet")
    ingest(file, "--timezone", "Europe/Copenhagen")

    client.put_network(live := f"{name}-live", timezone="Europe/Copenhagen")
    for _, batch in readings.sort(time).group_by(time.dt.truncate("5m"), maintain_order=True):
        client.post_readings(live, batch)

    hours = stored(client, name)
    assert len(hours) == readings.n_unique(["segment_id", time.dt.truncate("1h")])
    assert hours.equals(stored(client, live))


def test_a_short_export_is_stored_with_its_skips_counted(on_network, client, name, tmp_path):
    (file := tmp_path / "export.csv").write_text(
        "link,at,mph,status\na,2024-01-05 08:20,30,0\nb,2024-01-05 08:10,,0\n"
        "c,2024-01-05 08:10,9,-1\nd,2099-01-05 08:10,9,0\n"
    )
    flags = "--id-column link --time-column at --speed-column mph --where status>=0 --unit mph"
    flags += " --timezone America/New_York --step-minutes 15"
    result = on_network("ingest", file, *flags.split())
    assert result.status == 0
    assert "Readings: 1 taken, 3 skipped (1 filtered, 1 future, 1 missing)." in result.stdout
    assert "no new fit yet" in result.stdout
    network = client.get_network(name)
    assert network.settings.unit == "mph"
    assert network.status.origin == datetime(2024, 1, 5, 13, 15, tzinfo=UTC)


def test_a_new_network_takes_the_layouts_unit_and_zone(ingest, client, name, shared_data):
    assert "583 taken" in ingest(shared_data / "exports" / "nyc_dot_speeds_nbe.csv").stdout
    settings = client.get_network(name).settings
    assert (settings.unit, settings.timezone) == ("mph", "America/New_York")


def test_speeds_are_converted_for_an_existing_network(ingest, client, name, tmp_path):
    client.put_network(name)
    (file := tmp_path / "one.csv").write_text(
        "segment_id,timestamp,speed\na,2024-01-05T08:00Z,10\n"
    )
    ingest(file, "--unit", "m/s")
    assert stored(client, name)["speed"].to_list() == [36]


def test_an_existing_network_keeps_its_steps(ingest, client, name, file):
    client.put_network(name)
    assert "steps of 60 minutes" in ingest(file, "--step-minutes", 15).stderr
    assert client.get_network(name).status.readings == 0


def test_segments_can_go_up_alone(on_network, client, name, tmp_path):
    (file := tmp_path / "segments.csv").write_text("segment_id,name\n007,Ring Road\n")
    assert on_network("ingest", "--segments", file).status == 0
    assert client.segments(name).select("segment_id", "name").rows() == [("007", "Ring Road")]


def test_one_bad_file_changes_nothing(ingest, client, name, samples, file, tmp_path):
    samples.drop("speed").write_csv(bad := tmp_path / "bad.csv")
    assert ingest(file, bad).stderr.startswith(f"Error: {bad}: ")
    with pytest.raises(NotFoundError):
        client.get_network(name)


def test_a_file_passes_nginx_s_body_limit(notmf, server, client, name, history, tmp_path):
    many = pl.concat(history.with_columns(pl.col("segment_id") + f"-{n}") for n in range(9))
    many.write_csv(file := tmp_path / "many.csv")
    assert file.stat().st_size > 2**20
    with nginx(server.url) as url:
        result = notmf("ingest", file, "--no-fit", "--network", name, "--url", url)
    assert f"Readings: {len(many):,} taken, 0 skipped." in result.stdout, result.stderr
    assert stored(client, name).equals(posted_whole(client, name, many))


@pytest.mark.parametrize(("flags", "warns"), [((), True), (("--timezone", "UTC"), False)])
def test_a_new_network_in_an_assumed_zone_gets_a_warning(on_network, tmp_path, flags, warns):
    (file := tmp_path / "a.csv").write_text("segment_id,timestamp,speed\na,2024-05-06T08:00Z,40\n")
    assert ("--timezone" in on_network("ingest", file, "--no-fit", *flags).stderr) == warns
    assert "--timezone" not in on_network("ingest", file, "--no-fit").stderr


def test_counts_weight_the_means_though_only_some_files_have_them(
    on_network, client, name, tmp_path
):
    plain, counted = tmp_path / "plain.csv", tmp_path / "counted.csv"
    plain.write_text("segment_id,timestamp,speed\na,2024-05-06T08:00Z,80\n")
    counted.write_text("segment_id,timestamp,speed,Count\na,2024-05-06T08:09Z,20,100\n")
    assert on_network("ingest", plain, counted, "--no-fit").status == 0
    assert client.estimates(name)["speed"].to_list() == [20.59]


def test_travel_times_take_the_lengths_that_the_network_has(ingest, tmp_path):
    (lengths := tmp_path / "lengths.csv").write_text("segment_id,length_m\na,1500\n")
    (times := tmp_path / "times.csv").write_text("link_id,time,travel_time_s\na,2024-01-01,90\n")
    ingest("--segments", lengths)
    assert "1 taken" in ingest(times).stdout
