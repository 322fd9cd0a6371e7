"""An MQTT 5 topic, in a lasting session, so that the broker keeps what is not acknowledged.

A broker sends only a few messages ahead of the acknowledgements, and drops what overflows its
queue. So a message is acknowledged as soon as it is on this machine's disk.
"""

import logging
import os
import socket
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from notmf_service.errors import ServiceError, UnavailableError
from notmf_service.feed.inbox import Arrival, Inbox
from notmf_service.feed.messages import Message
from notmf_service.feed.tls import CLIENT_CERTIFICATE_ADVICE, cause_of, tls_context

logger = logging.getLogger(__name__)

_SESSION_SECONDS = 7 * 86400
_UNACKNOWLEDGED = 10_000  # that the broker may send, if its own limit is not lower
_ANSWER_SECONDS, _RECONNECTING_SECONDS = 15, 3


class Subscriber:
    def __init__(self, url: str, *, name: str, folder: Path) -> None:
        address = urlsplit(url, allow_fragments=False)  # `#` is a wildcard here
        self._topic, self._host = unquote(address.path[1:]), address.hostname or ""
        self._is_secure, self._is_connected = address.scheme == "mqtts", False
        self._client = client = _client(url, name)
        self._inbox, self._disconnections = Inbox(folder / "inbox.sqlite"), 0
        self._unsaved = SimpleQueue[tuple[Arrival, int, int] | None]()
        self._failure: ServiceError | None = None
        self._saver = Thread(target=self._save, daemon=True)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_disconnect = self._arrived, self._disconnected
        # paho calls this while it handles the error, but does not pass the error on.
        client.on_connect_fail = lambda *_: logger.warning(
            "Cannot reach %s: %s", self._host, cause_of(sys.exception())
        )
        self._saver.start()
        client.loop_start()

    def receive(self, timeout: float) -> Message | None:
        message = self._inbox.receive(timeout)
        if self._failure and not message:
            raise self._failure
        return message

    def acknowledge(self, messages: Sequence[Message]) -> None:
        self._inbox.remove(messages)

    def close(self) -> None:
        self._client.disable_logger()  # It would call it an error if there is no connection.
        self._client.disconnect()
        self._client.loop_stop()
        self._unsaved.put(None)
        self._saver.join()
        self._inbox.close()

    def _save(self) -> None:
        """Whatever arrives during one write to the disk goes into the next."""
        while True:
            taken = [self._unsaved.get() for _ in range(max(1, self._unsaved.qsize()))]
            unsaved = list(filter(None, taken))
            try:
                self._inbox.add([arrival for arrival, _, _ in unsaved])
            except ServiceError as error:
                self._failure = error
                return
            for arrival, quality, disconnections in unsaved:
                # A packet id of an earlier connection may now be another message's.
                if disconnections == self._disconnections:
                    self._client.ack(arrival.packet_id, quality)
            if None in taken:
                return

    def _connected(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        self._is_connected = not reason.is_failure
        if reason.is_failure:
            logger.warning("%s refuses the connection: %s", self._host, reason)
        else:
            client.subscribe(self._topic, qos=1)

    def _disconnected(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        self._disconnections += 1
        if self._is_connected:
            advice = "If this goes on, another feed may have this client id: see --client-id."
        else:
            advice = CLIENT_CERTIFICATE_ADVICE if self._is_secure else "For TLS, use mqtts://."
        if reason.is_failure:
            logger.warning("%s ended the connection (%s). %s", self._host, reason, advice)
        self._is_connected = False

    def _subscribed(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], *____: Any
    ) -> None:
        if reasons[0].is_failure:
            logger.warning("%s refuses the topic %s: %s", self._host, self._topic, reasons[0])
        else:
            logger.info("Subscribed to %s", self._topic)

    def _arrived(self, _: Client, __: Any, sent: MQTTMessage) -> None:
        flags = bool(sent.dup), bool(sent.retain)
        arrival = Arrival(sent.topic, bytes(sent.payload), time.time(), sent.mid, *flags)
        self._unsaved.put((arrival, sent.qos, self._disconnections))


def keep_place(url: str, old: str, new: str) -> str:
    """The client id to go on with. A session cannot be moved, so one under the old id is kept.

    But if another feed connects again to take that session back, it is that feed's.
    """
    answers, taken_back = SimpleQueue[bool | str](), Event()

    def connected(_: Client, __: Any, flags: ConnectFlags, reason: ReasonCode, ___: Any) -> None:
        answers.put(str(reason) if reason.is_failure else flags.session_present)

    client = _client(url, old)
    client.on_connect, client.on_disconnect = connected, lambda *_: taken_back.set()
    client.on_connect_fail = lambda *_: answers.put(cause_of(sys.exception()))
    client.loop_start()
    try:
        answer = answers.get(timeout=_ANSWER_SECONDS)
    except Empty:
        answer = f"it does not answer. {CLIENT_CERTIFICATE_ADVICE}"
    is_ours = answer is True and not taken_back.wait(_RECONNECTING_SECONDS)
    farewell = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
    farewell.SessionExpiryInterval = 0 if answer is False else _SESSION_SECONDS
    client.disable_logger()
    client.disconnect(properties=farewell)
    client.loop_stop()
    if isinstance(answer, str):
        raise UnavailableError(f"Cannot connect to {client.host}: {answer}")
    return old if is_ours else new


def _client(url: str, name: str) -> Client:
    """It connects once its loop is started."""
    address = urlsplit(url, allow_fragments=False)
    client = Client(CallbackAPIVersion.VERSION2, name, protocol=MQTTv5, manual_ack=True)
    if user := unquote(address.username or "") or os.environ.get("NOTMF_FEED_USERNAME"):
        password = unquote(address.password or "") or os.environ.get("NOTMF_FEED_PASSWORD")
        client.username_pw_set(user, password)
    if is_secure := address.scheme == "mqtts":
        client.tls_set_context(tls_context())
    client.enable_logger(logger)  # Only paho's log has the alert of a refused client certificate.
    client.on_socket_open = _send_at_once
    session = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    session.SessionExpiryInterval, session.ReceiveMaximum = _SESSION_SECONDS, _UNACKNOWLEDGED
    port = address.port or (8883 if is_secure else 1883)
    client.reconnect_delay_set(max_delay=10)
    client.connect_async(address.hostname or "", port, clean_start=False, properties=session)
    return client


def _send_at_once(_: Client, __: Any, connection: Any) -> None:
    """TCP would hold small acknowledgements back, and the broker would wait for them."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
