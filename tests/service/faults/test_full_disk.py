"""The embedded store on a small tmpfs."""

import itertools
import os
import subprocess
from contextlib import suppress

import httpx
import numpy as np
import pytest
from redis import ResponseError

from notmf_service.errors import UnavailableError
from notmf_service.store.connection import connect
from notmf_service.store.embedded.disk import Disk
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from tests.service.conftest import running_server
from tests.service.outside_redis import eventually

pytestmark = pytest.mark.slow

TOWN, CITY = "/v1/networks/town", "/v1/networks/city"


@pytest.fixture
def disk(tmp_path):
    (point := tmp_path / "disk").mkdir()
    try:
        command = ["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", point]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs the right to mount a tmpfs")  # which many CI containers lack too
    yield point
    subprocess.run(["umount", "--lazy", point], check=True)


def batch(hour, segments):
    at = np.datetime64("2024-01-01T00:00:00") + np.timedelta64(hour, "h")
    speeds = np.random.default_rng(hour).uniform(5, 100, segments)
    rows = (f"{segment},{at}Z,{speed:.2f}\n" for segment, speed in enumerate(speeds))
    return "segment_id,timestamp,speed\n" + "".join(rows)


def is_rewritten(redis):
    files = redis.info("persistence")
    if files["aof_current_size"] == files["aof_base_size"]:
        return not files["aof_rewrite_in_progress"]
    with suppress(ResponseError):  # One is under way.
        redis.bgrewriteaof()
    return False


def test_writes_stop_short_of_a_full_disk_and_deletes_make_room(tmp_path, disk):
    with (
        running_server(tmp_path, "--data-dir", disk, "--no-fit-worker") as server,
        httpx.Client(base_url=server.url, timeout=60) as http,
    ):

        def post(network, hour, segments):
            return http.post(f"{network}/observations", content=batch(hour, segments))

        for network in TOWN, CITY:
            http.put(network).raise_for_status()
        for hour in range(2):
            post(TOWN, hour, 5).raise_for_status()
        hours = next(hour for hour in range(1000) if not post(CITY, hour, 5000).is_success)
        assert eventually(lambda: f"disk that holds {disk}" in server.log.read_text())
        assert http.get(CITY).json()["status"]["readings"] == hours * 5000
        backup = http.get(f"{CITY}/backup").raise_for_status().content
        copies = (http.put(f"{CITY}-{n}/backup", content=backup) for n in itertools.count())
        restored, refused = next(pair for pair in enumerate(copies) if not pair[1].is_success)
        assert refused.status_code == 503
        assert f"disk that holds {disk}" in refused.json()["detail"]

        # The refused copy is rewritten away, and then another program takes some of the reserve.
        with connect(f"unix://{(disk / 'store.lock').read_text()}") as redis:
            assert eventually(lambda: is_rewritten(redis))
        room = os.statvfs(disk)
        (disk / "other").write_bytes(bytes(room.f_bavail * room.f_frsize - 3 * 2**20))
        for reply in post(TOWN, 2, 5), http.get("/readyz"), http.put("/v1/networks/new"):
            assert reply.status_code == 503
            assert f"disk that holds {disk}" in reply.json()["detail"]
        assert http.get(f"{CITY}/forecast").is_success
        hour = {"start": "2024-01-01T01:00:00Z", "end": "2024-01-01T02:00:00Z"}
        assert http.delete(f"{TOWN}/observations", params=hour).json()["deleted"] == 5
        for network in CITY, *(f"{CITY}-{n}" for n in range(restored)):
            http.delete(network).raise_for_status()
        assert eventually(lambda: post(TOWN, 2, 5).is_success)
        assert http.get(TOWN).json()["status"]["readings"] == 10
        assert "restarting" not in server.log.read_text()


def test_a_disk_that_another_program_fills_leaves_the_store_readable(disk, caplog):
    def fill():
        with suppress(OSError), (disk / "other").open("ab", buffering=0) as other:
            while True:
                other.write(bytes(4096))

    def refusal(write):
        try:
            write()
        except UnavailableError as error:
            return str(error)
        return ""

    with embedded_store(disk) as url, connect(url) as redis:
        redis.sadd("notmf:networks", "town")
        redis.set(expiring := "long name " * 1000, 1, px=1500)  # Its expiry is a write too.
        fill()
        assert eventually(lambda: f"holds {disk}" in refusal(Leases(redis).announce_worker))
        assert eventually(lambda: not redis.exists(expiring))
        assert Store(redis).names() == ["town"]
    assert caplog.text.count("restarting") <= 1

    fill()
    with embedded_store(disk) as url, connect(url) as redis:
        assert Store(redis).names() == ["town"]
        assert f"holds {disk}" in refusal(Store(redis).ping)
        (disk / "other").unlink()
        assert eventually(lambda: not refusal(Store(redis).ping))
        assert redis.config_get("appendfsync") == {"appendfsync": "always"}


def test_a_delete_makes_room_for_a_write_larger_than_the_margin(disk):
    with embedded_store(disk) as url, connect(url) as redis:
        redis.set("old", os.urandom(size := 5 * 2**19))
        assert eventually(lambda: is_rewritten(redis))
        with pytest.raises(ResponseError, match="too full"):
            redis.require_room(size)
        redis.unlink("old")
        assert eventually(lambda: Disk(disk).usage().stored < size / 2)
        redis.require_room(size)
