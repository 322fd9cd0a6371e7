"""A network's alerts, open and closed, with the numbers of the events that announce them."""

from collections.abc import Mapping
from datetime import datetime
from itertools import count
from typing import Self

from pydantic import BaseModel, ConfigDict

from notmf_service.schemas import Alert, AlertKind

Conditions = Mapping[tuple[AlertKind, str], str]
"""What is wrong at one moment: a sentence for each kind and subject."""

OF_A_SEGMENT = "sensor", "queue"
"""The kinds of alert whose subject is a segment."""

_UNANNOUNCED = 0  # in place of the number of an event that nobody is to be sent
_OF_THE_WHOLE_NETWORK = "stale_feed", "feed_shift"
_CLOSED_KEPT = 500


class _LoggedAlert(BaseModel):
    alert: Alert
    events: tuple[int, ...]  # the numbers of its opening and, later, its closing
    opening_detail: str | None = None  # once the detail has changed

    @property
    def key(self) -> tuple[AlertKind, str]:
        return self.alert.kind, self.alert.subject

    def changed(self, *, events: tuple[int, ...] | None = None, **changes: object) -> Self:
        return type(self)(
            alert=self.alert.model_copy(update=changes),
            events=events or self.events,
            opening_detail=self.opening_detail or self.alert.detail,
        )

    def as_it_opened(self) -> Alert:
        detail = self.opening_detail or self.alert.detail
        return self.alert.model_copy(update={"closed": None, "detail": detail})


class AlertLog(BaseModel):
    """Event numbers rise with the clock, in milliseconds, so they go on rising after a restore."""

    model_config = ConfigDict(frozen=True)

    version: int = 0  # of the network, when the log last changed
    entries: tuple[_LoggedAlert, ...] = ()

    @property
    def alerts(self) -> list[Alert]:
        return [entry.alert for entry in self.entries]

    @property
    def conditions(self) -> Conditions:
        return {entry.key: entry.alert.detail for entry in self.entries if not entry.alert.closed}

    def events_after(self, number: int) -> list[tuple[int, Alert]]:
        """In order, each with the alert as it stood then."""
        events = {
            event: entry.alert if place else entry.as_it_opened()
            for entry in self.entries
            for place, event in enumerate(entry.events)
            if event > number
        }
        return sorted(events.items())

    def following(self, conditions: Conditions, *, version: int, now: datetime) -> "AlertLog":
        """The log with an alert open for each of `conditions`, and for nothing else."""
        numbers, second, entries = self._next_events(now), now.replace(microsecond=0), []
        for entry in self.entries:
            if entry.alert.closed:
                entries.append(entry)
            elif entry.key in conditions:
                entries.append(entry.changed(detail=conditions[entry.key]))
            else:
                entries.append(entry.changed(closed=second, events=(*entry.events, next(numbers))))
        for kind, subject in sorted(conditions.keys() - self.conditions.keys()):
            event, detail = next(numbers), conditions[kind, subject]
            alert = Alert(
                id=str(event), kind=kind, subject=subject, opened=second, closed=None, detail=detail
            )
            entries.append(_LoggedAlert(alert=alert, events=(event,)))
        closed = sorted(
            (e.alert.closed, e.events[-1], e.alert.id) for e in entries if e.alert.closed
        )
        forgotten = {alert_id for *_, alert_id in closed[:-_CLOSED_KEPT]}
        kept = tuple(entry for entry in entries if entry.alert.id not in forgotten)
        return AlertLog(version=version, entries=kept)

    def with_segments_renamed(self, ids: Mapping[str, str]) -> "AlertLog":
        """Open alerts follow their segments, unless the new id has such an alert already."""
        taken, entries = set(self.conditions), []
        for entry in self.entries:
            kind, new = entry.alert.kind, ids.get(entry.alert.subject)
            if new and kind in OF_A_SEGMENT and not entry.alert.closed and (kind, new) not in taken:
                taken.add((kind, new))
                entry = entry.changed(subject=new)
            entries.append(entry)
        return AlertLog(version=self.version, entries=tuple(entries))

    def restored(self, name: str, replaced: "AlertLog | None", now: datetime) -> "AlertLog":
        """A backup's log, for the network `name`. None of its old events is sent again.

        The alerts of the replaced network are kept, because listeners already know them. Listeners
        are told of an alert that is open in the backup only if it was not already open.
        """
        known = replaced or AlertLog()
        entries = {entry.alert.id: entry for entry in known.entries}
        numbers = known._next_events(now)
        for entry in self.entries:
            subject = name if entry.alert.kind in _OF_THE_WHOLE_NETWORK else entry.alert.subject
            entry = entry.changed(subject=subject, events=(_UNANNOUNCED,) * len(entry.events))
            if entry.alert.closed or replaced is None:
                entries.setdefault(entry.alert.id, entry)
            elif entry.key not in known.conditions:
                entries[entry.alert.id] = entry.changed(events=(next(numbers),))
        return AlertLog(entries=tuple(entries.values()))

    def _next_events(self, now: datetime) -> "count[int]":
        last = max((event for entry in self.entries for event in entry.events), default=0)
        return count(1 + max(last, int(1000 * now.timestamp())))
