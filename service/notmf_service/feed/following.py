"""The loop: gather messages, deliver them however long that takes, and only then acknowledge."""

import importlib
import logging
import time
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from threading import Event
from types import ModuleType
from urllib.parse import urlsplit

from notmf_service.errors import ForbiddenError, InvalidInputError, ServiceError, UnauthorizedError
from notmf_service.feed.folder import Folder
from notmf_service.feed.messages import Message, MessageSource, pause_after
from notmf_service.feed.polling import Poller

logger = logging.getLogger(__name__)

_MOST_MESSAGES, _MOST_BYTES = 1000, 8 * 2**20
_QUIET_SECONDS, _GATHERING_SECONDS = 0.25, 2.0
_LONGEST_PAUSE_SECONDS = 10


def open_source(address: str, network: str, *, every: float, state: Path) -> MessageSource:
    if "://" not in address:
        if not Path(address).is_dir():
            raise InvalidInputError(
                f"{address} is not a folder. Give an existing folder, or a URL."
            )
        return Folder(Path(address), state / "sent.json")
    try:
        url = urlsplit(address, allow_fragments=False)
        is_whole = bool(url.hostname) and (url.scheme == "kafka" or url.port != 0)
    except ValueError:
        is_whole = False
    if is_whole and url.scheme in ("http", "https") and address.isprintable():
        return Poller(address, every=every, spool=state / "spool")
    if is_whole and url.path[1:] and url.scheme in ("mqtt", "mqtts", "kafka"):
        # The broker knows the feed again by this name, after a restart.
        name = f"notmf-{network}-{zlib.crc32(url.path.encode()):08x}"
        source: MessageSource = (
            _optional("kafka").TopicReader
            if url.scheme == "kafka"
            else _optional("mqtt").Subscriber
        )(address, name=name)
        return source
    raise InvalidInputError(
        "The source must be a folder, an http(s):// address, mqtt(s)://HOST/TOPIC or "
        "kafka://HOST:PORT/TOPIC."
    )


def follow(
    source: MessageSource,
    deliver: Callable[[Sequence[Message]], None],
    stop: Event,
    idle: Callable[[], None] = lambda: None,
) -> None:
    """`idle` is called whenever the source has had nothing for a moment."""
    while not stop.is_set():
        if not (messages := _gathered(source)):
            _patiently(idle, stop)
        elif _patiently(partial(deliver, messages), stop):
            source.acknowledge(messages)


def _patiently(call: Callable[[], object], stop: Event) -> bool:
    """Whether the service took it before `stop`. A refusal that waiting cannot mend is raised."""
    failures = 0
    while True:
        try:
            call()
        except (InvalidInputError, UnauthorizedError, ForbiddenError):
            raise
        except ServiceError as error:
            pause = pause_after(failures := failures + 1, longest=_LONGEST_PAUSE_SECONDS)
            logger.warning("Trying again in %g s: %s", pause, error)
            if stop.wait(pause):
                return False
        else:
            return True


def _gathered(source: MessageSource) -> list[Message]:
    messages: list[Message] = []
    size, deadline = 0, time.monotonic() + _GATHERING_SECONDS
    while len(messages) < _MOST_MESSAGES and size < _MOST_BYTES and time.monotonic() < deadline:
        if (message := source.receive(_QUIET_SECONDS)) is None:
            break
        messages.append(message)
        size += len(message.payload)
    return messages


def _optional(extra: str) -> ModuleType:
    try:
        return importlib.import_module(f"notmf_service.feed.{extra}")
    except ModuleNotFoundError as error:
        raise InvalidInputError(f"This source needs `pip install 'notmf[{extra}]'`.") from error
