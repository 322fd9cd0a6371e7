"""How a feed tells its operator about messages: remarks in the log, and messages set aside."""

import hashlib
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from notmf_service.feed.messages import Message, write_durably
from notmf_service.readings.pages import next_page

logger = logging.getLogger(__name__)

_MOST_REMARKS = 1000
_AVRO_OR_PROTOBUF = (
    "It looks like Avro or Protobuf with a Schema Registry's header. Only JSON is read from those."
)


class Remarks:
    """Each is logged once, however many messages it holds for."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, level: int, text: str) -> None:
        if text not in self._said:
            self._said = {text} | (self._said if len(self._said) < _MOST_REMARKS else set())
            logger.log(level, "%s", text)

    def warn_about(self, message: Message, warnings: Iterable[str]) -> None:
        for warning in warnings:
            self.say(logging.WARNING, warning)
        if not message.are_pages_followed and (page := next_page(message.payload)):
            self.say(logging.WARNING, page.warning)


def set_aside(folder: Path, message: Message, reason: str) -> None:
    if message.topic and message.payload.startswith(b"\0\0"):
        reason = f"{_AVRO_OR_PROTOBUF} {reason}"
    path = folder / hashlib.sha256(message.payload).hexdigest()[:16]
    note = f"From {message.origin} at {message.received:%FT%TZ}: {reason}\n"
    write_durably(path, message.payload)
    write_durably(path.with_suffix(".reason"), note.encode(errors="replace"))
    logger.warning("Set aside a message from %s as %s: %s", message.origin, path, reason)


def expire(folder: Path, seconds: float) -> None:
    """Delete what was set aside longer ago than this."""
    for path in folder.glob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and path.stat().st_mtime < time.time() - seconds:
                path.unlink()
