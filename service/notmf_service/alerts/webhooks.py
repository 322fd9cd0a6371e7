"""Sending alerts to one of the operator's addresses, in order and at least once."""

import html
import logging
import secrets
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from math import ceil

import httpx
import orjson
from standardwebhooks import Webhook

from notmf_service.errors import ServiceError
from notmf_service.retry_after import retry_after
from notmf_service.schemas import Alert
from notmf_service.store.alert_store import DELIVERY_SECONDS
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_POLL_SECONDS, _LONGEST_PAUSE_SECONDS, _TIMEOUT_SECONDS = 1.0, 300, 10


class Courier:
    """Each address has a thread of its own, so a dead receiver holds up only itself."""

    def __init__(self, store: Store, url: str, secret: str) -> None:
        self._alerts, self._url = store.alerts, url
        self._signer, self._token = Webhook(secret), secrets.token_hex(8)
        self._active, self._owed = store.active_networks(), set[str]()
        self._is_gone, self._asked_to_wait = False, 0.0

    def run(self, stop: threading.Event) -> None:
        pause = _POLL_SECONDS
        with httpx.Client(timeout=_TIMEOUT_SECONDS) as http:
            while not (self._is_gone or stop.wait(max(pause, self._asked_to_wait))):
                self._asked_to_wait = 0
                is_well = self._round(http)
                pause = _POLL_SECONDS if is_well else min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _round(self, http: httpx.Client) -> bool:
        """Send every network's pending alerts. Returns False if the receiver failed."""
        names, is_well = [], True
        with suppress(ServiceError):  # Requests and /metrics report an outage, or damage.
            names = self._active.names()
        for name in sorted({*names, *self._owed}):
            if self._is_gone or self._asked_to_wait:
                break
            with suppress(ServiceError):
                self._owed.discard(name)
                if self._pending(name):
                    self._owed.add(name)
                    is_well &= self._deliver(http, name)
        return is_well

    def _pending(self, name: str) -> list[tuple[int, Alert]]:
        oldest = int(1000 * (time.time() - DELIVERY_SECONDS))
        after = max(self._alerts.delivered(name, self._url), oldest)
        return self._alerts.events_after(name, after)

    def _deliver(self, http: httpx.Client, name: str) -> bool:
        try:
            while self._alerts.claim(name, self._url, self._token):
                if not (pending := self._pending(name)):
                    break
                number, alert = pending[0]
                if not self._send(http, name, number, alert):
                    return False
                self._alerts.mark_delivered(name, self._url, number)
            return True
        finally:
            # Holding on to the claim makes the other processes wait too.
            self._alerts.claim(name, self._url, self._token, seconds=ceil(self._asked_to_wait))

    def _send(self, http: httpx.Client, name: str, number: int, alert: Alert) -> bool:
        data = {"network": name, **alert.model_dump(mode="json")}
        change = "closed" if alert.closed else "opened"
        event = {"type": f"alert.{change}", "timestamp": data[change], "text": _text(name, alert)}
        body = orjson.dumps(event | {"data": data})
        message, sent = f"{name.replace('.', '~')}-{number}", datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "webhook-id": message,
            "webhook-timestamp": str(int(sent.timestamp())),
            "webhook-signature": self._signer.sign(message, sent, body.decode()),
        }
        try:
            with http.stream("POST", self._url, content=body, headers=headers) as reply:
                failure = None if reply.is_success else f"status {reply.status_code}"
                self._is_gone = reply.status_code == httpx.codes.GONE
                self._asked_to_wait = retry_after(reply) if failure else 0
        except httpx.HTTPError as error:
            failure = type(error).__name__
        if failure:  # Log only the host, since the rest of the URL may be a secret.
            plan = "it gets no more until a restart" if self._is_gone else "will try again"
            log.warning("webhook at %s: %s; %s", httpx.URL(self._url).host, failure, plan)
        return not failure


def _text(name: str, alert: Alert) -> str:
    """One line for a chat channel. Slack reads `<` as the start of a mention or a link."""
    about = f"{name}: {alert.kind.replace('_', ' ')} alert"
    about += "" if alert.subject == name else f" for {alert.subject}"
    line = f"{about} closed." if alert.closed else f"{about} opened. {alert.detail}"
    return html.escape(" ".join(line.split()), quote=False)
