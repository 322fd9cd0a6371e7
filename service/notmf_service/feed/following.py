"""The loop: gather messages, deliver them however long that takes, and only then acknowledge."""

import importlib
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event
from types import ModuleType
from typing import Literal
from urllib.parse import urlsplit

from notmf_service.errors import ForbiddenError, InvalidInputError, ServiceError, UnauthorizedError
from notmf_service.feed.folder import Folder
from notmf_service.feed.messages import Message, MessageSource, pause_after
from notmf_service.feed.polling import Poller
from notmf_service.feed.subscription import Subscription

logger = logging.getLogger(__name__)

_MOST_MESSAGES, _MOST_BYTES = 1000, 8 * 2**20
_QUIET_SECONDS, _GATHERING_SECONDS = 0.25, 2.0
_LONGEST_PAUSE_SECONDS = 10


def open_source(
    address: str,
    network: str,
    resources: ExitStack,
    *,
    every: float,
    state: Path,
    client_id: str | None,
    has_readings: Callable[[], bool],
    stop: Event,
) -> MessageSource | None:
    """It is closed with `resources`. None if the feed was stopped before it knew its name."""
    if (kind := kind_of(address)) == "folder":
        return Folder(Path(address), state / "sent.json")
    if kind == "http":
        return resources.enter_context(closing(Poller(address, every=every, spool=state / "spool")))

    def choose(old: str, new: str) -> str:
        # A feed that has run before may have left no state, but its network has its readings.
        has_run = (
            any((state / name).exists() for name in ("rejected", "pings.state")) or has_readings()
        )
        return str(broker.keep_place(address, old, new)) if has_run else new

    broker = _optional(kind)
    subscription = resources.enter_context(closing(Subscription(address, network, state)))
    if not client_id and not _patiently(partial(subscription.name, choose), stop):
        return None
    logger.info("The broker knows this feed as %s", name := client_id or subscription.name(choose))
    source: MessageSource = (
        broker.TopicReader(address, name=name)
        if kind == "kafka"
        else broker.Subscriber(address, name=name, folder=subscription.folder)
    )
    return resources.enter_context(closing(source))


def kind_of(address: str) -> Literal["folder", "http", "mqtt", "kafka"]:
    if "://" not in address:
        if not Path(address).is_dir():
            raise InvalidInputError(
                f"{address} is not a folder. Give an existing folder, or a URL."
            )
        return "folder"
    try:
        url = urlsplit(address, allow_fragments=False)
        is_whole = bool(url.hostname) and (url.scheme == "kafka" or url.port != 0)
    except ValueError:
        is_whole = False
    if is_whole and url.scheme in ("http", "https") and address.isprintable():
        return "http"
    if is_whole and url.path[1:] and url.scheme in ("mqtt", "mqtts", "kafka"):
        return "kafka" if url.scheme == "kafka" else "mqtt"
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
            continue
        # An empty message on a topic is a tombstone: it deletes a key, and holds no reading.
        full = [message for message in messages if message.payload or not message.topic]
        if not full or _patiently(partial(deliver, full), stop):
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
