"""MQTT messages on disk, from when the broker is told that they came until they are delivered."""

import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from hashlib import blake2b
from pathlib import Path
from threading import Condition
from typing import NamedTuple

from notmf_service.errors import InvalidInputError, ServiceError
from notmf_service.feed.messages import STORED_FORMAT, Message

_MOST_DIGESTS = 200_000
_READ_AT_ONCE = 100
_TABLES = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
PRAGMA secure_delete = ON;
CREATE TABLE IF NOT EXISTS messages (
    number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, payload BLOB, received REAL
);
CREATE TABLE IF NOT EXISTS digests (slot BLOB PRIMARY KEY, digest BLOB);
PRAGMA user_version = {STORED_FORMAT};
"""


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    received: float
    packet_id: int = 0
    is_resent: bool = False
    is_retained: bool = False


class Inbox:
    """One thread may add messages while another takes them."""

    def __init__(self, path: Path) -> None:
        self._path, self._changed = path, Condition()
        self._ready, self._last_read = deque[Message](), 0
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._using():
            self._db = sqlite3.connect(path, check_same_thread=False)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > STORED_FORMAT:
                raise InvalidInputError(f"{path} was written by a newer notmf. Upgrade notmf.")
            self._db.executescript(_TABLES)

    def add(self, arrivals: Sequence[Arrival]) -> None:
        """All are on the disk when this returns, at the cost of one flush."""
        with self._using(), self._db:
            # An empty message only clears what a topic retains.
            new = [each[:3] for each in arrivals if each.payload and self._is_new(each)]
            self._db.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", new)
            self._changed.notify()

    def receive(self, timeout: float) -> Message | None:
        if not self._ready:
            with self._using():
                self._changed.wait_for(self._read, timeout)
        return self._ready.popleft() if self._ready else None

    def remove(self, messages: Sequence[Message]) -> None:
        with self._using():
            with self._db:
                numbers = [(message.token,) for message in messages]
                self._db.executemany("DELETE FROM messages WHERE number = ?", numbers)
                self._db.execute(
                    "DELETE FROM digests WHERE rowid <= "
                    "(SELECT rowid FROM digests ORDER BY rowid DESC LIMIT 1 OFFSET ?)",
                    [_MOST_DIGESTS],
                )
            # Pings are personal data, so no copy may stay behind in SQLite's log.
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self._using():
            self._db.close()

    def _is_new(self, arrival: Arrival) -> bool:
        """A copy of a message with no time of its own would be dated anew, and so count twice.

        A broker sends a topic's retained message at every connection, and sends a packet again
        if it missed the acknowledgement. So the last message of each topic and packet id is noted.
        """
        digest = _digest(arrival.topic.encode() + b"\0" + arrival.payload)
        live, retained = (_digest(f"{kind} {arrival.topic}".encode()) for kind in "LR")
        packet = _digest(f"P {arrival.packet_id}".encode())
        suspects = [live, retained] * arrival.is_retained + [packet] * arrival.is_resent
        query = "SELECT 1 FROM digests WHERE slot = ? AND digest = ?"
        is_copy = any(self._db.execute(query, (slot, digest)).fetchone() for slot in suspects)
        slots = packet, retained if arrival.is_retained else live
        self._db.executemany("REPLACE INTO digests VALUES (?, ?)", [(s, digest) for s in slots])
        return not is_copy

    def _read(self) -> bool:
        query = "SELECT * FROM messages WHERE number > ? ORDER BY number LIMIT ?"
        rows = self._db.execute(query, (self._last_read, _READ_AT_ONCE))
        for number, topic, payload, received in rows:
            at, levels = datetime.fromtimestamp(received, UTC), tuple(topic.split("/"))
            self._ready.append(Message(payload, topic, number, at, levels))
            self._last_read = number
        return bool(self._ready)

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self._changed:
                yield
        except sqlite3.Error as error:
            raise ServiceError(f"Cannot keep messages in {self._path}: {error}.") from error


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=8).digest()
