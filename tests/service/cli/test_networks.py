"""Getting readings out, and listing, changing, copying and deleting networks."""

import io
import json
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from notmf_service import NotFoundError
from notmf_service.observations.export import as_one_file

MONDAY = datetime(2024, 1, 1, tzinfo=UTC)
READERS = {
    "csv": pl.read_csv,
    "rows": pl.read_json,
    "arrow": pl.read_ipc_stream,
    "parquet": pl.read_parquet,
}
STREETS = """segment_id,name,length_m,start_lon,start_lat,end_lon,end_lat,nodes,speed_limit_kmh
a,Quay,700,10.0,56.0,10.01,56.0,1 2,50
b,,900,,,,,,
"""


@pytest.fixture
def networks(notmf, server):
    return lambda *args: notmf("networks", *args, "--url", server.url)


def post(client, name, *rows):
    frame = pl.DataFrame(rows, ["segment_id", "timestamp", "speed"], orient="row")
    client.post_readings(name, frame)


def test_exported_readings_give_a_new_network_the_same_forecasts(
    client, name, history, on_network, notmf, server, tmp_path
):
    client.put_network(name, model="adaptive")
    client.post_readings(name, history := history.filter(pl.col("timestamp").dt.day() < 5))
    assert_frame_equal(client.readings(name), history, check_row_order=False)
    assert on_network("export", "readings", file := tmp_path / "out.parquet").status == 0
    assert notmf("ingest", file, "--network", f"{name}-2", "--url", server.url).status == 0
    client.fit(name)
    assert_frame_equal(*(client.forecast(each, level=90) for each in (name, f"{name}-2")))


@pytest.mark.parametrize("form", READERS)
def test_every_format_can_be_posted_again(client, name, form):
    for each in name, f"{name}-2":
        client.put_network(each, zero_is_standstill=True)
    assert READERS[form](io.BytesIO(b"".join(client.export_readings(name, format=form)))).is_empty()
    post(
        client,
        name,
        ("=007", MONDAY, 0.0),
        ("007", MONDAY, 42.57),
        ("007", MONDAY + timedelta(days=2), 9.0),
    )
    client.post_file(f"{name}-2", b"".join(client.export_readings(name, format=form)))
    assert client.readings(f"{name}-2").rows() == client.readings(name).rows()
    assert client.readings(name, end=MONDAY + timedelta(days=2), segments=["007"]).rows() == [
        ("007", MONDAY, 42.57)
    ]


@pytest.mark.parametrize("form", READERS)
def test_parts_make_one_file(history, form):
    parts = [history[:0], history[:5], history[:0], history[5:9]]
    file = io.BytesIO(b"".join(as_one_file(iter(parts), form)))
    assert READERS[form](file)["speed"].to_list() == history["speed"][:9].to_list()


def test_a_network_is_listed_shown_changed_and_deleted(client, name, networks, monkeypatch):
    assert networks("set", name, "rank=3").status == 1
    client.put_network(name)
    post(client, name, ("a", MONDAY, 40.0))
    assert [line.split() for line in networks("list").stdout.splitlines() if name in line] == [
        [name, "1", "2024-01-01T00:00Z", "stale", "profile", "waiting_for_data"]
    ]
    assert "CH-" in networks("set", name, "holidays=CH", "queue-alerts=true").stderr
    assert json.loads(networks("show", name).stdout)["settings"]["queue_alerts"] is True
    assert "notmf networks copy" in networks("set", name, "unit=mph").stderr
    for answer, status in ("n", 1), ("y", 0):
        client.get_network(name)
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{answer}\n"))
        assert networks("delete", name).status == status
    with pytest.raises(NotFoundError):
        client.get_network(name)


@pytest.mark.parametrize(
    ("options", "hour", "speeds"),
    [
        (["unit=m/s"], 0, [10, 20]),
        (["unit=mph", "--keep-numbers"], 0, [36, 72]),
        (["timezone=America/Chicago"], 0, [36, 72]),
        (["timezone=America/Chicago", "--keep-clock"], 6, [36, 72]),
        (["step_minutes=60"], 0, [54]),
    ],
)
def test_a_copy_has_other_settings_and_the_same_roads(
    client, name, networks, options, hour, speeds
):
    client.put_network(name, step_minutes=30, window=1000)
    client.put_segments(name, STREETS.encode())
    post(client, name, ("a", MONDAY, 36.0), ("a", MONDAY + timedelta(minutes=30), 72.0))
    span = {
        "segments": ["a"],
        "start": MONDAY + timedelta(days=1),
        "end": MONDAY + timedelta(days=2),
    }
    client.put_closure(name, "works", **span)
    client.put_override(name, "loop", verdict="sound", **span)
    client.put_corridor(name, "quay", segments=["a", "b"], alert_ratio=2)

    outcome = networks("copy", name, copy := f"{name}-copy", *options)
    assert (outcome.status, outcome.stderr) == (0, "")
    readings, settings = client.readings(copy), client.get_network(copy, defaults=False).settings
    assert (readings["timestamp"][0].hour, readings["speed"].to_list()) == (hour, speeds)
    assert (settings.window * settings.step_minutes, settings.season) == (30_000, None)
    assert_frame_equal(*(pl.read_parquet(client.get_map(each)) for each in (name, copy)))
    for listed in client.closures, client.overrides, client.corridors:
        assert listed(copy) == listed(name) != []
    assert "exists already" in networks("copy", name, copy).stderr


def test_a_copy_says_which_readings_the_new_clock_skips(client, name, networks):
    client.put_network(name)
    post(client, name, *(("a", datetime(2024, 3, 31, h, tzinfo=UTC), 30.0 + h) for h in (1, 2, 3)))
    said = networks("copy", name, f"{name}-2", "timezone=Europe/Berlin", "--keep-clock").stderr
    assert "1 readings were left out" in said
    copied = client.readings(f"{name}-2").select(pl.col("timestamp").dt.hour(), "speed")
    assert copied.rows() == [(0, 31), (1, 33)]


@pytest.mark.parametrize("setting", ["step_minutes=15", "timezone=Asia/Kolkata", "unit=knots"])
def test_what_cannot_be_recovered_is_explained_and_nothing_is_made(client, name, networks, setting):
    client.put_network(name)
    post(client, name, ("a", MONDAY, 36.0))
    said = networks("copy", name, f"{name}-copy", setting).stderr
    assert ("unit:" if "unit" in setting else "cannot be recovered") in said
    with pytest.raises(NotFoundError):
        client.get_network(f"{name}-copy")
