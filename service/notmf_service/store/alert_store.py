"""Alert logs in Redis. They lie beside the state, so they are read without loading a model."""

import hashlib
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from notmf_service.errors import DamagedError, NotFoundError
from notmf_service.schemas import Alert
from notmf_service.state.alert_log import AlertLog
from notmf_service.state.network import Metadata
from notmf_service.store import codec
from notmf_service.store.activity import ActivityMarker
from notmf_service.store.connection import LAST_EVENTS, key, reaching_redis, replicated, script
from notmf_service.store.fields import ALERTS, METADATA, StoredFields
from notmf_service.store.snapshot import decode_metadata

DELIVERY_SECONDS = 24 * 3600
_CLAIM_SECONDS = 30
_REPLACE, _HOLD = script("alerts"), script("hold")


@lru_cache(maxsize=256)
def decode_log(blob: bytes | None) -> AlertLog:
    with codec.decoding(ALERTS):
        return AlertLog.model_validate_json(blob) if blob else AlertLog()


class AlertStore:
    def __init__(self, redis: Any, activity: ActivityMarker) -> None:
        self._redis, self._activity = redis, activity

    def read(self, name: str) -> tuple[Metadata, AlertLog]:
        meta, log = StoredFields(self._redis, name).get(METADATA, ALERTS)
        return decode_metadata(meta), decode_log(log)

    def log(self, name: str) -> AlertLog:
        """The log is empty if the network is missing or damaged."""
        with suppress(NotFoundError, DamagedError):
            return decode_log(StoredFields(self._redis, name).get(ALERTS)[0])
        return AlertLog()

    def events_after(self, name: str, number: int) -> list[tuple[int, Alert]]:
        """In order. For a day, they include those of a deleted network of this name."""
        return self._with_deleted(name).events_after(number)

    def closing_all(self, name: str) -> str:
        """The log to keep when a network is deleted, as JSON. It is empty if there is none."""
        log = self._with_deleted(name).following({}, version=0, now=datetime.now(UTC))
        return log.model_dump_json() if log.entries else ""

    @reaching_redis()
    def _with_deleted(self, name: str) -> AlertLog:
        log = self.log(name)  # This is read first, so that a deletion in between hides nothing.
        entries = decode_log(self._redis.get(key(name, LAST_EVENTS))).entries
        return AlertLog(entries=(*log.entries, *entries))

    @reaching_redis()
    def replace(self, name: str, meta: Metadata, old: AlertLog, new: AlertLog) -> bool:
        """False if another process wrote first. So a change that many see is recorded once."""
        (stored,) = StoredFields(self._redis, name).get(ALERTS)
        if decode_log(stored) != old:
            return False
        self._redis.require_room()
        self._activity.mark(name)  # for those who deliver it
        values = meta.incarnation, stored or b"", new.model_dump_json()
        return bool(replicated(self._redis, name, "EVAL", _REPLACE, 1, key(name, "data"), *values))

    @reaching_redis()
    def claim(self, name: str, url: str, holder: str, *, seconds: int = _CLAIM_SECONDS) -> bool:
        """Hold the right to deliver to a webhook for so long. False if another process has it."""
        lease = f"{_webhook_key(name, url)}-lease"
        return bool(self._redis.eval(_HOLD, 1, lease, holder, 0, seconds))

    @reaching_redis()
    def delivered(self, name: str, url: str) -> int:
        """The last event that a webhook has taken."""
        return int(self._redis.get(_webhook_key(name, url)) or 0)

    @reaching_redis()
    def mark_delivered(self, name: str, url: str, event: int) -> None:
        self._redis.set(_webhook_key(name, url), event, ex=2 * DELIVERY_SECONDS)


def _webhook_key(name: str, url: str) -> str:
    return key(name, f"webhook-{hashlib.sha256(url.encode()).hexdigest()[:16]}")
