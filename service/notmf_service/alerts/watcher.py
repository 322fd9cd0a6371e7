"""Keeping each network's alert log in step with its state and with the clock."""

import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime

from notmf_service.alerts import rules
from notmf_service.errors import ServiceError
from notmf_service.state.alert_log import OF_A_SEGMENT
from notmf_service.steps.grid import now
from notmf_service.store.writer import Store

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0


def update_alerts(store: Store, name: str) -> None:
    """Open, reword and close alerts. It loads a model only for corridors and queues."""
    while True:
        meta, stored = store.alerts.read(name)
        if meta.version < stored.version:  # A failover lost the version that the log is based on.
            return
        logged, found = stored, dict(rules.of_the_feed(name, meta))
        if meta.totals.corridors or meta.settings.queue_alerts or store.holds(name):
            state = store.state(name)
            renamed = {
                old: new
                for kind, old in logged.conditions
                if kind in OF_A_SEGMENT
                and old not in state.segments.numbers
                and (new := state.former_ids.successors.get(old))
            }
            logged = logged.with_segments_renamed(renamed)
            found |= rules.of_the_queues(store, name, state, logged.conditions)
            found |= rules.of_the_sensors(state, logged.conditions)
            found |= rules.of_the_corridors(store, name, state, logged.conditions, now())
        else:
            found |= {key: text for key, text in logged.conditions.items() if key[0] == "sensor"}
        if found == stored.conditions:
            return
        new_log = logged.following(found, version=meta.version, now=datetime.now(UTC))
        if store.alerts.replace(name, meta, stored, new_log):
            return


def watch(store: Store, stop: threading.Event) -> None:
    """Update each network's alerts whenever its version changes, and otherwise once a minute.

    Every API process does this, on a thread that is busy for a fifth of the time at most.
    """
    pause, active, judged = _POLL_SECONDS, store.active_networks(), dict[str, object]()
    while not stop.wait(pause):
        began, names = time.monotonic(), []
        with suppress(ServiceError):  # Requests and /metrics report an outage, or damage.
            names = active.names()
        judged = {name: judged[name] for name in judged.keys() & names}
        for name in names:
            try:
                meta = store.metadata(name)
                moment = meta.incarnation, meta.version, store.holds(name), now().replace(second=0)
                if judged.get(name) != moment:
                    judged[name] = moment
                    update_alerts(store, name)
            except ServiceError:
                judged.pop(name, None)
            except Exception:
                log.exception("cannot check the alerts of %s", name)
        pause = max(_POLL_SECONDS, 4 * (time.monotonic() - began))
