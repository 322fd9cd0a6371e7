"""One network's copy in this process, kept up to date by fetching only the arrays that are new."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import orjson
from numpy.typing import NDArray

from notmf.records import Arrays
from notmf_service.store import codec
from notmf_service.store.snapshot import LISTING, Manifest, Snapshot

_ARRAYS_PER_CALL = 4  # so that a large read never holds the server for long


class Mirror:
    def __init__(self, fields: Callable[..., list[bytes]]) -> None:
        self._fields = fields
        self._snapshot: Snapshot | None = None
        self._offered: Snapshot | None = None  # by a commit of this process that is under way
        self._early: Arrays = {}  # of another process's commit that is under way
        self._fetching = threading.Lock()  # one thread fetches for all

    def at(self, revision: bytes) -> Snapshot | None:
        """What is here already."""
        for snapshot in self._offered, self._snapshot:
            if snapshot and snapshot.revision.encode() == revision:
                return snapshot
        return None

    def current(self) -> Snapshot:
        if snapshot := self.at(self._fields("revision")[0]):
            return snapshot
        with self._fetching:
            return self.at(self._fields("revision")[0]) or self._fetched()

    def commit(self, snapshot: Snapshot, send: Callable[[], bool]) -> bool:
        """A reader may hear of the new revision before `send` returns, and need not fetch it."""
        self._offered = snapshot
        try:
            if landed := send():
                self._snapshot, self._early = snapshot, {}
            return landed
        finally:
            self._offered = None

    def fetch_early(self, upload: bytes) -> None:
        """Fetch the parts of a commit that has yet to land, so reads wait less when it does."""
        arrived = orjson.loads(upload)
        with self._fetching:
            if self._snapshot and not self.at(arrived["revision"].encode()):
                held = {f: self._early[f] for f in arrived["fields"] if f in self._early}
                new = [field for field in arrived["fields"] if field not in held]
                self._early = {**held, **self._arrays(new)}

    def _fetched(self) -> Snapshot:
        previous = self._snapshot
        arrays, self._early = {**(previous.arrays if previous else {}), **self._early}, {}
        gone: set[str] = set()
        while True:
            revision, *blobs = self._fields("revision", *LISTING)
            listing = dict(zip(LISTING, blobs, strict=True))
            missing = [field for field in Manifest.of(listing).arrays if field not in arrays]
            if lost := gone.intersection(missing):
                raise LookupError(f"the stored network is damaged: it has no field {lost.pop()}")
            arrays |= self._arrays(missing)
            if not (gone := set(missing) - arrays.keys()):  # else a later commit replaced them
                break
        self._snapshot = snapshot = Snapshot.assembled(revision.decode(), listing, arrays, previous)
        return snapshot

    def _arrays(self, fields: Sequence[str]) -> Arrays:
        """Less those that a commit has deleted in the meantime."""
        arrays: dict[str, NDArray[Any]] = {}
        for first in range(0, len(fields), _ARRAYS_PER_CALL):
            some = fields[first : first + _ARRAYS_PER_CALL]
            blobs = dict(zip(some, self._fields(*some), strict=True))
            arrays |= {field: codec.decode_array(blob) for field, blob in blobs.items() if blob}
        return arrays
