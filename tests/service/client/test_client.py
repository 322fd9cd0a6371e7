import json
import subprocess
import sys
from datetime import timedelta

import polars as pl
import pytest

import notmf_service
from notmf_service import (
    ConflictError,
    InvalidInputError,
    NotFoundError,
)


@pytest.fixture
def loaded(client, name, history):
    client.put_network(name, model="paper", rank=2)
    client.post_readings(name, history)
    return name


def test_the_package_exports_the_client_and_its_errors():
    kinds = [
        "Busy",
        "Conflict",
        "Forbidden",
        "InvalidInput",
        "NotFound",
        "Service",
        "Unauthorized",
        "Unavailable",
    ]
    assert set(notmf_service.__all__) == {
        "Client",
        "FrameForecaster",
        *(f"{kind}Error" for kind in kinds),
    }
    assert all(hasattr(notmf_service, name) for name in notmf_service.__all__)


def test_the_client_loads_nothing_of_the_server():
    script = "import sys; from notmf_service import Client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"fastapi", "notmf", "redis", "scipy", "uvicorn"}.isdisjoint(modules)


def test_a_network_is_created_changed_listed_and_deleted(client, name):
    client.put_network(name, unit="mph")
    settings = client.put_network(name, rank=3).settings
    assert (settings.unit, settings.rank) == ("mph", 3)
    assert name in [network.name for network in client.list_networks()]
    client.delete_network(name)
    with pytest.raises(NotFoundError, match=name):
        client.get_network(name)


def test_a_forecast_is_the_reply_as_a_tidy_frame(client, http, loaded):
    client.fit(loaded)
    frame = client.forecast(loaded, horizon=3, segments=["007", "002"], unit="mph")
    reply = http.get(f"/v1/networks/{loaded}/forecast?horizon=3&segments=007,002&unit=mph").json()
    assert frame.columns == ["segment_id", "timestamp", "speed"]
    assert frame["segment_id"].to_list() == ["007", "002"] * 3
    assert frame["timestamp"].is_sorted()
    assert frame.filter(segment_id="002")["speed"].to_list() == reply["speeds"][1]
    assert client.model(loaded).temporal_factors


def test_estimates_mark_the_readings(client, loaded, history):
    start = history["timestamp"].max() - timedelta(hours=9)
    frame = client.estimates(loaded, segments=["001", "004"], start=start)
    sent = history.filter(pl.col("timestamp") >= start, pl.col("segment_id").is_in(["001", "004"]))
    assert len(frame) == 20
    assert frame.filter("observed").drop("observed").equals(sent)
    with pytest.raises(InvalidInputError, match="`segments` is empty"):
        client.estimates(loaded, segments=[])


def test_segments_come_as_one_frame_however_many_pages_they_fill(client, name, tmp_path):
    client.put_network(name)
    rows = "".join(f"{number:05},Street {number}\n" for number in range(20_500))
    (file := tmp_path / "segments.csv").write_text(f"segment_id,name\n{rows}")
    client.put_segments(name, file)
    everything = client.segments(name)
    assert everything["segment_id"].n_unique() == len(everything) == 20_500
    assert client.segments(name, search="Street 20499")["segment_id"].to_list() == ["20499"]
    assert client.segments(name, search="Avenue").schema == everything.schema


def test_ids_arrive_exactly_as_given(client, name, history):
    ids = ["007", "a,b", 'a"b', "'=1", "=1", "NA", " a ", "Århus", "a\nb"]
    client.put_network(name)
    client.post_readings(name, history.head(len(ids)).with_columns(segment_id=pl.Series(ids)))
    assert set(client.forecast(name, horizon=1)["segment_id"]) == set(ids)


@pytest.mark.parametrize(("zone", "utc_hour"), [("Europe/Berlin", 11), (None, 3)])
def test_a_time_is_read_in_its_own_zone_or_else_the_networks(client, name, zone, utc_hour):
    client.put_network(name, timezone="Asia/Tokyo")
    noon = pl.datetime(2024, 1, 5, 12, time_zone=zone)
    reading = pl.select(segment_id=pl.lit("a"), timestamp=noon, speed=1.234)
    assert client.post_readings(name, reading).origin.hour == utc_hour


def test_a_segment_comes_with_its_geometry_and_last_reading(client, name, history):
    client.put_network(name)
    client.post_readings(name, history.filter(segment_id="007").head(1))
    client.put_segments(name, b"segment_id,lat,lon\n007,56.15,10.21\n")
    [segment] = client.segments(name).to_dicts()
    assert json.loads(segment["geometry"]) == {"type": "Point", "coordinates": [10.21, 56.15]}
    assert ("007", segment["last_timestamp"], segment["last_speed"]) in history.rows()


def test_a_range_is_taken_back(client, loaded, history):
    start, end = history["timestamp"].max() - timedelta(hours=2), history["timestamp"].max()
    deletion = client.delete_readings(loaded, start=start, end=end + timedelta(hours=1))
    assert deletion.deleted == (history["timestamp"] >= start).sum()


def test_problems_are_raised_as_the_services_errors(client, name):
    with pytest.raises(InvalidInputError, match="Mars/Olympus"):
        client.put_network(name, timezone="Mars/Olympus")
    client.put_network(name)
    with pytest.raises(ConflictError):
        client.forecast(name)


def test_a_setting_of_a_newer_service_is_passed_over(client, name, http, monkeypatch):
    reply = http.put(f"/v1/networks/{name}", json={"rank": 4}).json()
    reply["settings"]["invented_later"] = True
    monkeypatch.setattr(client, "_call", lambda *_, **__: json.dumps(reply))
    assert client.get_network(name).settings.rank == 4
