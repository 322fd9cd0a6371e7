"""Every release opens what earlier ones stored, and carries on as they would have.

Commit 7bafb21 released the files in `format_1`, or wrote them, from a simulated city. Never remake
them. `redis.tar.xz` has a file named KEY/FIELD for each field of a hash or member of a set.

The same goes for `format_2`, of a simulated town with half-hourly counts, holidays, a closure, a
corridor, alerts, a stuck sensor, anomalies and a short-range model. Its backup copies a Redis hash.
`live` has five-minute steps, X in two parts, and hourly sums folded as a huge network's are.

`format_3` has a simulated grid of streets with a road graph, harmonic means, an override, a former
id, a corridor's gap, a sudden jam, trips and what was learned from them. It also has the state of a
feed of simulated pings, which the feed's own tests read.
"""

import io
import json
import lzma
import tarfile
from datetime import timedelta
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import pytest
from redis import Redis

from notmf import Forecaster, NoTMF
from notmf_service.config import ServerConfig
from notmf_service.store import archive
from tests.service.conftest import TIMEOUT_SECONDS, running_server
from tests.service.in_process import served_in_process
from tests.service.outside_redis import DURABLE, outside_redis

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).with_name(f"format_{n}") for n in (1, 2, 3))
LATER_BACKUPS = {"town": FORMAT_2, "live": FORMAT_2, "fleet": FORMAT_3}
BACKUPS, ARCHIVES, EXCHANGES = (
    json.loads((FORMAT_1 / f"{file}.json").read_text())
    for file in ("expected", "archives", "redis")
)
ROUNDING = 0.011  # Replies give hundredths.


def unpacked(file, directory=FORMAT_1):
    return lzma.decompress((directory / f"{file}.xz").read_bytes())


@pytest.mark.parametrize("model", BACKUPS)
def test_a_backup_is_restored_forecasts_and_takes_a_batch(client, name, tmp_path, model):
    (tmp_path / "backup").write_bytes(unpacked(f"{model}.notmf"))
    status = client.restore(tmp_path / "backup", name=name).status
    assert status.method == model
    readings = client.estimates(name, start=status.oldest).filter("observed")
    assert len(readings) == status.readings == BACKUPS[model]["readings"]
    assert client.segments(name)["geometry"].count() == status.segments
    speeds = client.forecast(name)["speed"].to_numpy().reshape(6, -1).T
    np.testing.assert_allclose(speeds, BACKUPS[model]["speeds"], atol=0.01)

    # The newest step kept two samples of each segment, so a third moves its mean by a third.
    newest = readings.filter(timestamp=status.origin).drop("observed")
    time, speed = pl.col("timestamp"), pl.col("speed")
    client.post_readings(name, newest.with_columns(time + timedelta(minutes=40), speed + 3))
    means = client.estimates(name, start=status.origin).filter("observed")["speed"]
    np.testing.assert_allclose(means, newest["speed"] + 1, atol=ROUNDING)

    receipt = client.post_readings(name, newest.with_columns(time + timedelta(hours=1)))
    assert receipt.origin == status.origin + timedelta(hours=1)
    assert client.get_network(name).status.method == model
    assert client.forecast(name)["speed"].is_finite().all()


def assert_forecasts(model, expected):
    np.testing.assert_allclose(model.forecast(6), expected["forecast"], atol=0.01)
    np.testing.assert_allclose(model.coefficients, expected["coefficients"], atol=0.001)
    if isinstance(model, Forecaster):
        np.testing.assert_allclose(model.interval(6, level=80), expected["interval"], atol=0.01)


@pytest.mark.parametrize(
    ("file", "directory", "expected"),
    [pytest.param(file, FORMAT_1, expected, id=file) for file, expected in ARCHIVES.items()]
    + [
        ("forecaster", each, json.loads((each / "forecaster.json").read_text()))
        for each in (FORMAT_2, FORMAT_3)
    ],
)
def test_a_saved_model_loads_forecasts_and_takes_an_update(file, directory, expected):
    saved = io.BytesIO(unpacked(f"{file}.npz", directory))
    model = (NoTMF if file == "notmf" else Forecaster).load(saved)
    assert_forecasts(model, expected["before"])
    model.update(np.array(expected["update"], float))
    assert_forecasts(model, expected["after"])


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """Today's server, on a Redis as the release left it."""
    directory = tmp_path_factory.mktemp("upgraded")
    with outside_redis(directory, *DURABLE) as store:
        with Redis.from_url(store.url) as redis, tarfile.open(FORMAT_1 / "redis.tar.xz") as files:
            writes = redis.pipeline()
            for file in files:
                key, _, field = file.name.partition("/")
                if key == "notmf:networks":
                    writes.sadd(key, field)
                else:
                    writes.hset(key, field, files.extractfile(file).read())
            writes.execute()
        with (
            running_server(directory, "--redis-url", store.url, "--no-fit-worker") as server,
            httpx.Client(base_url=server.url, timeout=TIMEOUT_SECONDS) as http,
        ):
            yield http


def assert_holds(reply, expected, where):
    """The reply may have gained fields."""
    if isinstance(expected, dict):
        for field, value in expected.items():
            if not (field == "detail" and "/alerts" in where):  # An open alert's text moves on.
                assert_holds(reply[field], value, f"{where} {field}")
    elif isinstance(expected, list):
        assert len(reply) == len(expected), where
        for place, pair in enumerate(zip(reply, expected, strict=True)):
            assert_holds(*pair, f"{where} {place}")
    else:
        assert reply == pytest.approx(expected, abs=ROUNDING), where


def assert_answers(http, network, exchanges):
    for exchange in exchanges:
        path, batch = f"/v1/networks/{network}{exchange['path']}", exchange.get("post")
        reply = http.request("POST" if batch else "GET", path, json=batch)
        assert reply.is_success, reply.text
        assert_holds(reply.json(), exchange["reply"], path)


# `amended` has a late reading, and a late new segment, in its journal.
@pytest.mark.parametrize("network", EXCHANGES)
def test_a_network_in_redis_answers_as_it_did_before_and_after_a_batch(upgraded, network):
    assert network in [each["name"] for each in upgraded.get("/v1/networks").json()["networks"]]
    assert_answers(upgraded, network, EXCHANGES[network])


@pytest.mark.parametrize("file", LATER_BACKUPS)
def test_a_later_backup_answers_as_it_did_before_and_after_a_batch(client, http, tmp_path, file):
    (tmp_path / "backup").write_bytes(unpacked(f"{file}.notmf", LATER_BACKUPS[file]))
    name = client.restore(tmp_path / "backup").name  # Its own, which an alert has as its subject.
    assert_answers(http, name, json.loads((LATER_BACKUPS[file] / f"{file}.json").read_text()))
    client.delete_network(name)


@pytest.mark.parametrize("file", LATER_BACKUPS)
def test_a_later_hash_in_redis_answers_as_it_did(redis_url, file):
    """A backup holds the fields of the hash, so these go in unchanged and not by a restore."""
    fields, url = (
        archive.unpack(io.BytesIO(unpacked(f"{file}.notmf", LATER_BACKUPS[file]))),
        f"{redis_url}?db=6",
    )
    with Redis.from_url(url) as redis, served_in_process(ServerConfig(redis_url=url)) as http:
        redis.hset(f"notmf:{{{file}}}:data", mapping={**fields, "revision": "released"})
        assert_answers(http, file, json.loads((LATER_BACKUPS[file] / f"{file}.json").read_text()))
