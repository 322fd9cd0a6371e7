"""The files that appear in a folder, oldest first. They are never moved or changed."""

import json
import logging
import os
import re
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from notmf_service.feed.messages import MOST_BYTES, Message, write_durably

logger = logging.getLogger(__name__)

_UNFINISHED = ".tmp", ".part", ".partial", ".filepart", ".crdownload", "~"
_SETTLED_SECONDS = 1.0
# How long a file must be still before a last line with no line break counts as whole.
_LAST_LINE_SECONDS, _GROWING_LINE_SECONDS = 30, 3600
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UTF_16 = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


class Folder:
    """A file is read once it has stopped changing, and again, whole, whenever it changes."""

    def __init__(self, directory: Path, ledger: Path) -> None:
        self._directory, self._ledger = directory, ledger
        self._sent: dict[str, list[int]] = json.loads(ledger.read_text()) if ledger.exists() else {}
        self._given, self._seen = dict(self._sent), dict[str, list[int]]()
        self._ready = deque[str]()
        self._next_look = 0.0
        # Files whose last line may be half written, each with the time until which it waits.
        self._held: dict[str, tuple[Message, float]] = {}
        self._messages = deque[Message]()

    def receive(self, timeout: float) -> Message | None:
        if not (self._ready or self._messages):
            time.sleep(max(0, min(timeout, self._next_look - time.monotonic())))
            if time.monotonic() >= self._next_look:
                self._look()
                self._release_last_lines()
        while self._ready and not self._messages:
            self._read(self._ready.popleft())
        return self._messages.popleft() if self._messages else None

    def acknowledge(self, messages: Sequence[Message]) -> None:
        sent = self._sent | {message.origin: message.token for message in messages if message.token}
        self._sent = {name: state for name, state in sent.items() if name in self._seen}
        write_durably(self._ledger, json.dumps(self._sent).encode())

    def close(self) -> None:
        pass

    def _read(self, name: str) -> None:
        try:
            with (self._directory / name).open("rb") as file:
                payload = file.read(MOST_BYTES + 1)
        except OSError as error:
            logger.warning("Cannot read %s yet: %s", name, error.strerror)
            return
        _, size_before = self._given.get(name, (0, 0))
        self._given[name] = modified, _ = self._seen[name]
        received = datetime.fromtimestamp(modified // 10**9, UTC)
        message = Message(payload, name, self._given[name], received)
        held, _ = self._held.pop(name, (None, 0))
        is_growing = bool(held or size_before) and len(payload) > size_before
        if held and not payload.startswith(held.payload):
            # The file was replaced, so the line that waited was whole.
            self._messages.append(held)
            is_growing = False
        wait = _GROWING_LINE_SECONDS if is_growing else _LAST_LINE_SECONDS
        due, lines = min(modified / 1e9, time.time()) + wait, _whole_lines(payload)
        if lines == payload or due <= time.time() or len(payload) > MOST_BYTES:
            self._messages.append(message)
            return
        logger.info("The last line of %s has no line break, so it waits up to %d s", name, wait)
        self._held[name] = message, due
        if len(lines.splitlines()) > 1 or lines.startswith(b"{"):
            # With no token it stays out of the ledger, so a restart reads the file again.
            self._messages.append(replace(message, payload=lines, token=None))

    def _release_last_lines(self) -> None:
        for name, (message, due) in list(self._held.items()):
            if due <= time.time() and self._seen.get(name, message.token) == message.token:
                self._messages.append(self._held.pop(name)[0])

    def _look(self) -> None:
        self._next_look, found = time.monotonic() + _SETTLED_SECONDS, {}
        for folder, below, names in os.walk(self._directory):
            below[:] = [name for name in below if self._is_watched(Path(folder, name))]
            for path in filter(self._is_watched, (Path(folder, name) for name in names)):
                with suppress(FileNotFoundError):
                    if (status := path.stat()).st_size and path.is_file():
                        name = str(path.relative_to(self._directory))
                        found[name] = [status.st_mtime_ns, status.st_size]
        settled = [name for name, state in found.items() if self._seen.get(name) == state]
        changed = (name for name in settled if self._given.get(name) != found[name])
        self._ready.extend(sorted(changed, key=lambda name: (found[name][0], name)))
        self._seen = found
        self._given = {name: state for name, state in self._given.items() if name in found}

    def _is_watched(self, path: Path) -> bool:
        is_hidden = path.name.startswith((".", "~$")) or path.name.endswith(_UNFINISHED)
        return not is_hidden and path.absolute() != self._ledger.parent.absolute()


def _whole_lines(content: bytes) -> bytes:
    """Text up to its last line break. A binary file, JSON or XML is left whole."""
    encoding = _UTF_16.get(content[:2], "latin-1")
    if encoding == "latin-1" and _BINARY.search(content[:1024]):
        return content
    text = content.decode(encoding, errors="ignore")
    is_document = text.lstrip().startswith(("<", "["))
    if is_document or text.rstrip(" \t").endswith(("\n", "\r", "}", "]", ">")):
        return content
    return text[: max(text.rfind("\n"), text.rfind("\r")) + 1].encode(encoding)
