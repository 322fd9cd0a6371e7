"""What every source gives, and the files in which messages wait or are set aside."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Protocol

MOST_BYTES = 256 * 2**20
STORED_FORMAT = 3
_FIRST_PAUSE_SECONDS = 0.5


@dataclass(frozen=True)
class Message:
    payload: bytes
    origin: str
    """Where it came from, fit for a log."""
    token: Any
    """What its source needs in order to acknowledge it."""
    received: datetime = field(default_factory=partial(datetime.now, UTC))
    topic: tuple[str, ...] = ()
    """The levels of its topic's name, if it came from a broker."""
    are_pages_followed: bool = False
    """Whether any other pages of it come as messages too."""


class MessageSource(Protocol):
    """It gives a message again, after a restart, unless that was acknowledged."""

    def receive(self, timeout: float) -> Message | None: ...

    def acknowledge(self, messages: Sequence[Message]) -> None: ...

    def close(self) -> None: ...


def write_durably(path: Path, content: bytes) -> None:
    """Whole or not at all, even through a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with (unfinished := path.with_name(f".{path.name}")).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
    if os.name == "posix":
        os.fsync(directory := os.open(path.parent, os.O_RDONLY))
        os.close(directory)


def pause_after(failures: int, *, first: float = _FIRST_PAUSE_SECONDS, longest: float) -> float:
    return float(min(first * 2 ** min(failures - 1, 20), longest))
