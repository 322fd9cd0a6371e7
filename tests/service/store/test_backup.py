import io
import struct
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import orjson
import polars as pl
import pytest

from notmf_service.backups.backup import back_up, restore
from notmf_service.config import Limits
from notmf_service.errors import ConflictError, InvalidInputError, NotFoundError, UnavailableError
from notmf_service.fits.fitting import fit
from notmf_service.roads.segments import describe_segments
from notmf_service.store import archive, codec, transfer
from notmf_service.store.connection import key
from notmf_service.store.writer import Store


def backup_of(store, name):
    back_up(store, name, file := io.BytesIO())
    return file.getvalue()


def contents(redis, name):
    """The network's fields, less the two tokens and the alert log, which a restore renews."""
    fields = redis.hgetall(key(name, "data"))
    del fields[b"revision"]
    fields.pop(b"alerts", None)
    return fields | {b"facts": Store(redis).metadata(name).replace(incarnation="")}


def everything(redis):
    return {name: redis.dump(name) for name in redis.scan_iter()}


def repacked(backup, **changes):
    fields = {**archive.unpack(io.BytesIO(backup)), **changes}
    archive.pack("town", ((k, v) for k, v in fields.items() if v), file := io.BytesIO())
    return file.getvalue()


@pytest.fixture
def backup(store, name, post, history):
    post(history.head(900))
    post(history.slice(890, 10).with_columns(pl.col("timestamp") + timedelta(minutes=5)))
    describe_segments(store, name, b"segment_id,name\n001,High Street\n")
    return backup_of(store, name)


def test_a_restored_network_is_the_same_field_for_field(redis, store, name, backup):
    fit(store, name, lambda _: None)
    assert restore(store, "copy", io.BytesIO(backup_of(store, name)), replace=False)
    assert contents(redis, "copy") == contents(redis, name)
    assert any(field.startswith(b"samples/") for field in contents(redis, "copy"))
    assert redis.ttl(key("copy", "data")) == -1
    assert store.names() == ["copy", name]


def test_an_empty_network_is_restored_too(redis, store, name):
    restore(store, "copy", io.BytesIO(backup_of(store, name)), replace=False)
    assert contents(redis, "copy") == contents(redis, name)


def test_a_backup_is_of_one_moment_while_batches_land(redis, store, name, post, history, backup):
    rewrites = [history.head(900 + 30 * n).with_columns(speed=20.0 + n) for n in range(4)]

    def overtaken(read):
        def read_then_write(*arguments, **options):
            found = read(*arguments, **options)
            if rewrites:
                post(rewrites.pop(0))
            return found

        return read_then_write

    stored = store.fields(name)
    slow = SimpleNamespace(
        **{how: overtaken(getattr(stored, how)) for how in ("get", "in_calls", "with_new_arrays")}
    )
    archive.pack(name, transfer.copy_out(slow, archive.Fields(io.BytesIO())), file := io.BytesIO())
    restore(store, "copy", file, replace=False)
    assert not rewrites
    assert contents(redis, "copy") == contents(redis, name)


def test_a_bad_backup_is_refused_before_anything_changes(redis, store, name, backup):
    before, step = everything(redis), store.state(name).step_index.steps[3]
    places = [*range(14, len(backup), 997), len(backup) - 1]
    damaged = [backup[:i] + bytes([backup[i] ^ 1]) + backup[i + 1 :] for i in places]
    damaged += [b"", b"a,b\n", backup[:-1], backup[:200], backup + b"\0"]
    damaged += [repacked(backup, **{field: None}) for field in ("ledger", f"means/{step}")]
    for file in damaged:
        with pytest.raises(InvalidInputError, match="backup"):
            restore(store, name, io.BytesIO(file), replace=True)
    newer_file = backup[:12] + struct.pack("<H", archive.VERSION + 1) + backup[14:]
    for file in newer_file, repacked(backup, format=b"999"):
        with pytest.raises(ConflictError, match="upgrade"):
            restore(store, name, io.BytesIO(file), replace=True)
    with pytest.raises(ConflictError, match="--replace"):
        restore(store, name, io.BytesIO(backup), replace=False)
    with pytest.raises(InvalidInputError, match="NOTMF_MAX_NETWORKS"):
        restore(store, "copy", io.BytesIO(backup), replace=False, limits=Limits(max_networks=1))
    assert everything(redis) == before


def with_part(backup, place, change):
    """With `change` made to the one array at `place` in the manifest's outline."""
    fields = archive.unpack(io.BytesIO(backup))
    field = place(orjson.loads(fields["manifest"])["outline"])["array"]
    changed = change(codec.decode_array(fields[field]))
    array = np.frombuffer(changed, np.uint8) if isinstance(changed, bytes) else changed
    return repacked(backup, **{field: codec.encode_array(array)})


def with_details(backup, change):
    return with_part(backup, lambda outline: outline[2], lambda array: change(array.tobytes()))


def rewritten(change):
    def rewrite(parquet):
        change(pl.read_parquet(parquet)).write_parquet(file := io.BytesIO())
        return file.getvalue()

    return rewrite


def test_a_restore_proves_every_part_usable(redis, store, name, backup):
    fields, before = archive.unpack(io.BytesIO(backup)), everything(redis)
    aborting = Path(__file__).parents[1] / "readings/aborts_polars.parquet"
    sampled = next(field for field in fields if field.startswith("samples/"))
    samples = codec.decode_samples(fields[sampled])
    meta = store.metadata(name)
    miscounted = meta.replace(totals=meta.totals.replace(segments=1))
    unusable = {
        "cut-off details": with_details(backup, lambda parquet: parquet[:-20]),
        "aborting details": with_details(backup, lambda _: aborting.read_bytes()),
        "other columns": with_details(backup, rewritten(lambda frame: frame.drop("miles"))),
        "geometry": with_details(backup, rewritten(lambda f: f.with_columns(geometry=pl.lit("{")))),
        "ids": with_part(backup, lambda outline: outline[1][0], lambda _: orjson.dumps(["a"] * 12)),
        "model": with_part(
            backup, lambda tree: tree[0]["fields"]["newest"]["fields"]["speeds"], lambda a: a[:2]
        ),
        "samples": repacked(
            backup,
            **{sampled: codec.encode_samples(replace(samples, segments=samples.segments + 99))},
        ),
        "totals": repacked(backup, facts=miscounted.model_dump_json().encode()),
        "stray": repacked(backup, upload=b"{"),
    }
    accepted = []
    for what, file in unusable.items():
        with suppress(InvalidInputError):
            restore(store, name, io.BytesIO(file), replace=True)
            accepted.append(what)
    assert accepted == []
    assert everything(redis) == before


def test_a_restore_that_loses_its_staged_fields_changes_nothing(redis, store, name, backup):
    def interrupted():
        yield "format", b"1"
        redis.delete(*redis.keys(key(name, "staged-*")))
        yield "facts", b"{}"

    before = everything(redis)
    with pytest.raises(UnavailableError, match="nothing was changed"):
        store.install(name, interrupted(), replace=True)
    assert everything(redis) == before


def test_replacing_drops_later_readings_and_their_fit(redis, store, name, post, history, backup):
    before = contents(redis, name)
    post(history.head(1000))
    with pytest.raises(NotFoundError):
        fit(store, name, lambda _: restore(store, name, io.BytesIO(backup), replace=True))
    assert contents(redis, name) == before


def test_a_damaged_network_can_be_replaced(redis, store, name, backup):
    before = contents(redis, name)
    redis.hset(key(name, "data"), "facts", "{")
    restore(store, name, io.BytesIO(backup), replace=True)
    assert contents(redis, name) == before
