"""The name by which a broker knows a feed again: its Kafka group, or its MQTT client id."""

import json
import secrets
import sqlite3
import zlib
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from notmf_service.errors import InvalidInputError
from notmf_service.feed.messages import STORED_FORMAT, write_durably


class Subscription:
    """A topic's folder within the state folder, which one feed at a time may use."""

    def __init__(self, address: str, network: str, state: Path) -> None:
        topic = f"{zlib.crc32(urlsplit(address, allow_fragments=False).path.encode()):08x}"
        self.folder = state / f"topic-{topic}"
        self._shared_name = f"notmf-{network}-{topic}"
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            # SQLite's lock works on every system, and ends with the process.
            self._lock = sqlite3.connect(self.folder / "lock", timeout=2)
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            raise InvalidInputError(
                f"Cannot use {self.folder} ({error}). If another feed follows this topic from "
                "there, give this one its own --state-dir."
            ) from None

    def name(self, choose: Callable[[str, str], str]) -> str:
        """The stored name. The first time, `choose` picks between an old name and a new one.

        Feeds from before stored format 3 all had the old name, which two services would share.
        """
        if not (path := self.folder / "subscription.json").exists():
            name = choose(self._shared_name, f"{self._shared_name}-{secrets.token_hex(4)}")
            write_durably(path, json.dumps({"format": STORED_FORMAT, "name": name}).encode())
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > STORED_FORMAT:
                raise InvalidInputError(f"{path} was written by a newer notmf. Upgrade notmf.")
            return str(stored["name"])
        except (ValueError, KeyError, TypeError):
            raise InvalidInputError(
                f"{path} is damaged. Give the name that the broker knows with --client-id, or "
                "delete the file to subscribe anew."
            ) from None

    def close(self) -> None:
        self._lock.close()
