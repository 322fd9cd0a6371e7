"""Copying a network's hash out of Redis and into it, a few fields at a time."""

import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from itertools import chain
from typing import Any

import orjson

from notmf_service.errors import ConflictError, UnavailableError
from notmf_service.store import codec
from notmf_service.store.archive import Fields
from notmf_service.store.connection import NETWORKS, key, reaching_redis, transient_keys
from notmf_service.store.reader import Reader
from notmf_service.store.replication import replicated
from notmf_service.store.snapshot import LISTING, Manifest
from notmf_service.store.topologies import FAILURES

_INSTALL = files(__package__).joinpath("install.lua").read_text()
_LISTING = "format", *LISTING
_FIELDS_PER_CALL = 64
_CATCH_UP_SECONDS = 60
_STAGING_SECONDS = 600


def copy_out(reader: Reader, name: str, spool: Fields) -> Iterator[tuple[str, bytes]]:
    """Yield the fields of one revision, without stopping writers and without writing to Redis.

    A field is fetched again whenever its stamp has moved. The last few arrive in one reply with the
    stamps of their moment, so the copy ends as soon as that reply shows nothing else to be stale.
    """
    held: dict[str, object] = {}
    wanted: list[str] = []
    deadline = None
    while True:
        blobs = reader.fields(name, *_LISTING, *wanted)
        listing = dict(zip(_LISTING, blobs, strict=False))
        stamps = _stamps(listing)
        _keep(wanted, blobs[len(_LISTING) :], spool)
        held |= {field: stamps.get(field) for field in wanted}
        if not (stale := [field for field, stamp in stamps.items() if held.get(field) != stamp]):
            break
        if deadline and time.monotonic() > deadline:
            raise UnavailableError(f"network {name!r} changes faster than it is copied; try again")
        # Fields that were stale before go last: they are the ones that writers keep changing.
        stale.sort(key=held.__contains__)
        bulk, wanted = stale[:-_FIELDS_PER_CALL], stale[-_FIELDS_PER_CALL:]
        for first in range(0, len(bulk), _FIELDS_PER_CALL):
            some = bulk[first : first + _FIELDS_PER_CALL]
            _keep(some, reader.fields(name, *some), spool)
        held |= {field: stamps[field] for field in bulk}
        deadline = deadline or time.monotonic() + _CATCH_UP_SECONDS
    yield from listing.items()
    yield from ((field, spool[field]) for field in stamps)


@reaching_redis()
def copy_in(redis: Any, name: str, fields: Iterator[tuple[str, bytes]], *, replace: bool) -> None:
    """Stage the fields beside the network, then swap them in with one command."""
    revision = secrets.token_hex(6)
    staged = key(name, f"staged-{revision}")
    try:
        names = set()
        for field, value in chain(fields, [("revision", revision.encode())]):
            redis.pipeline().hset(staged, field, value).expire(staged, _STAGING_SECONDS).execute()
            names.add(field)
        enlist(redis, name)  # Before and after, as when a network is created.
        keys = [staged, key(name, "data"), *transient_keys(name)]
        args = [revision, len(names), int(replace)]
        outcome = replicated(redis, name, "EVAL", _INSTALL, len(keys), *keys, *args)
    finally:
        with suppress(*FAILURES):  # It expires anyway.
            redis.unlink(staged)
    if outcome == b"exists":
        raise taken(name)
    if outcome == b"incomplete":
        raise UnavailableError("the store lost part of the upload; nothing was changed: try again")
    enlist(redis, name)


def enlist(redis: Any, name: str) -> None:
    replicated(redis, NETWORKS, "SADD", NETWORKS, name)


def taken(name: str) -> ConflictError:
    return ConflictError(
        f"network {name!r} exists: restore under another name, "
        "or replace it with --replace (`?replace=true`)"
    )


def _keep(fields: Sequence[str], blobs: Sequence[bytes], spool: Fields) -> None:
    for field, blob in zip(fields, blobs, strict=True):
        if blob:
            spool.put(field, blob)


def _stamps(listing: Mapping[str, bytes]) -> dict[str, object]:
    """Every field beyond the listing, with a value that changes whenever the field does."""
    incarnation = orjson.loads(listing["facts"])["incarnation"]
    stamps: dict[str, object] = {}
    for step, _, version, sampled_at in codec.decode_array(listing["ledger"]).tolist():
        for kind in ("means", "samples") if sampled_at else ("means",):
            stamps[f"{kind}/{step}"] = incarnation, version
    return stamps | dict.fromkeys(Manifest.of(listing).arrays, "never")
