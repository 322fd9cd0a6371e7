"""The append-only file as a power cut, or a bad disk, leaves it."""

import re
import subprocess

import pytest

from notmf_service.errors import UnavailableError
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store

ZEROS = bytes(4096)


@pytest.fixture
def aof(tmp_path):
    """It sets `kept`, and then `a` and `b` in one transaction."""
    with embedded_store(tmp_path) as url, connect(url) as redis:
        redis.set("kept", b"ends in zeros\0\0")
        redis.pipeline().set("a", "first value").set("b", "second value").execute()
    return next(tmp_path.glob("appendonlydir/*.incr.aof"))


def held(data_dir):
    with embedded_store(data_dir) as url, connect(url) as redis:
        return {key.decode(): redis.get(key) for key in redis.scan_iter()}


@pytest.mark.parametrize(
    ("zeros_from", "keys"),
    [
        (None, {"kept", "a", "b"}),
        (b"value", {"kept"}),
        (b"*1\r\n$4\r\nEXEC", {"kept"}),
        (b"\nEXEC", {"kept"}),
        (b"*2\r\n$6\r\nSELECT", set()),
    ],
)
def test_a_zero_filled_tail_is_cut_and_a_copy_kept(tmp_path, aof, caplog, zeros_from, keys):
    whole = aof.read_bytes()
    aof.write_bytes(damaged := whole[: zeros_from and whole.index(zeros_from)] + ZEROS)
    assert held(tmp_path).keys() == keys
    (copy,) = tmp_path.glob("*.damaged-*")
    assert copy.read_bytes() == damaged
    assert str(copy) in caplog.text


def test_a_value_that_ends_in_the_zeros_is_not_loaded(tmp_path, aof):
    with aof.open("ab") as file:
        file.write(b"*3\r\n$3\r\nSET\r\n$4\r\nkept\r\n$6\r\nnew" + bytes(5))
    assert held(tmp_path)["kept"] == b"ends in zeros\0\0"


@pytest.mark.parametrize("tail", [b"", ZEROS], ids=["alone", "with a zero-filled tail"])
def test_other_damage_is_left_alone_and_the_advice_works(tmp_path, aof, tail):
    damaged = aof.read_bytes().replace(b"*1\r\n$4\r\nEXEC", ZEROS + b"*1\r\n$4\r\nEXEC") + tail
    aof.write_bytes(damaged)
    with pytest.raises(UnavailableError, match="notmf restore") as refusal:
        held(tmp_path)
    assert aof.read_bytes() == damaged
    assert "check-aof" not in str(refusal.value)
    subprocess.run(re.search("run `(.*?)`", str(refusal.value))[1], shell=True, check=True)
    assert held(tmp_path).keys() == {"kept"}


def test_a_damaged_base_file_gets_advice_that_works(tmp_path, aof):
    next(aof.parent.glob("*.base.*")).write_bytes(ZEROS)
    with pytest.raises(UnavailableError, match=f"move {aof.parent} away") as refusal:
        held(tmp_path)
    assert "check-aof" not in str(refusal.value)
    aof.parent.rename(tmp_path / "damaged")
    assert held(tmp_path) == {}
