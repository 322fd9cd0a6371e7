"""What is wrong with a network now. An open alert closes only on evidence that it is over."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from notmf_service.errors import ConflictError, InvalidInputError
from notmf_service.queues.alerts import unusual_queues
from notmf_service.schemas import AlertKind, Corridor
from notmf_service.state.alert_log import Conditions
from notmf_service.state.network import Metadata, State
from notmf_service.store.reader import Reader
from notmf_service.travel.road_speeds import RoadSpeeds
from notmf_service.travel.trips import Trip

_MOST_SENSORS = 100
_HYSTERESIS = 0.6  # An alert stays open until the delay falls below this share of its threshold.
_CLOSED = "Segment "  # The text of an alert for a closure begins with this.

_Found = Iterator[tuple[tuple[AlertKind, str], str]]


def of_the_feed(name: str, meta: Metadata) -> _Found:
    if meta.is_stale:
        yield ("stale_feed", name), f"The newest step began at {meta.origin:%FT%TZ}."
    if shift := meta.feed_shift:
        yield ("feed_shift", name), f"Readings are {shift.ratio:.2f} times their baselines."


def of_the_sensors(state: State, before: Conditions) -> _Found:
    """An alert for each faulty sensor, up to a limit. Sensors with an open alert come first."""
    kinds = {state.segments.ids[segment]: kind for segment, kind in state.faulty_sensors.items()}
    for segment in sorted(kinds, key=lambda i: ("sensor", i) not in before)[:_MOST_SENSORS]:
        yield ("sensor", segment), f"Its sensor is {kinds[segment]}, so its readings are set aside."


def of_the_queues(store: Reader, name: str, state: State, before: Conditions) -> _Found:
    if state.meta.settings.queue_alerts:
        earlier = {subject: text for (kind, subject), text in before.items() if kind == "queue"}
        for segment, text in unusual_queues(store, name, state, earlier).items():
            yield ("queue", segment), text


def of_the_corridors(
    store: Reader, name: str, state: State, before: Conditions, now: datetime
) -> _Found:
    for corridor in state.corridors.by_name.values():
        trip = Trip(RoadSpeeds(store, name, state), corridor.segments)
        if detail := _trouble(trip, corridor, now, before.get(("congestion", corridor.name))):
            yield ("congestion", corridor.name), detail


def is_congested(ratio: float, alert_ratio: float, *, was_congested: bool) -> bool:
    """`ratio` is the longest travel time of the watched departures, over the free-flow time."""
    return ratio - 1 >= (alert_ratio - 1) * (_HYSTERESIS if was_congested else 1)


def _trouble(trip: Trip, corridor: Corridor, now: datetime, earlier: str | None) -> str | None:
    """The text of a corridor's alert, or None. `earlier` is the text of its open alert, if any."""
    until = now + timedelta(minutes=corridor.alert_within_minutes)
    try:
        times = trip.leaving_between(now, until)
    except (ConflictError, InvalidInputError) as error:
        # With no travel time, a congestion alert stays open, but a closure's alert can still close.
        was_congested = earlier and not earlier.startswith(_CLOSED)
        untimed = f"It was congested, and cannot be timed now: {error}." if was_congested else None
        return _closure(trip, now, until) or untimed
    seconds, departure = max(zip((s or 0 for s in times.seconds), times.departures, strict=True))
    arrival = until + timedelta(seconds=seconds or times.typical_seconds[-1])
    if closure := _closure(trip, now, arrival, met=times.closed):
        return closure

    free_flow = max(times.free_flow_seconds, 0.1)
    if is_congested(seconds / free_flow, corridor.alert_ratio, was_congested=bool(earlier)):
        return (
            f"Leaving at {departure:%FT%RZ} takes {seconds / 60:.1f} minutes, "
            f"{seconds / free_flow:.1f} times as long as at free flow."
        )
    # With no new readings a forecast drifts back to the usual speeds, which proves nothing.
    if earlier and not earlier.startswith(_CLOSED):
        seconds = trip.at_last_readings()
        which = ", some of which are set aside," if times.set_aside else ""
        if is_congested(seconds / free_flow, corridor.alert_ratio, was_congested=True):
            return (
                f"At its last readings{which} it takes {seconds / 60:.1f} minutes, "
                f"{seconds / free_flow:.1f} times as long as at free flow."
            )
    return None


def _closure(trip: Trip, now: datetime, end: datetime, met: Sequence[str] = ()) -> str | None:
    """Describe the route's first closure that starts by `end` or is on a segment in `met`."""
    listed = trip.state.closures.by_segment
    ahead = [
        (max(closure.start, now), place, closure.end)
        for place, segment in enumerate(trip.segments)
        for closure in listed.get(segment, ())
        if closure.end > now and (closure.start <= end or segment in met)
    ]
    if not ahead:
        return None
    start, place, reopens = min(ahead)
    since = f" from {start:%FT%RZ}" if start > now else ""
    return f"{_CLOSED}{trip.segments[place]!r} is closed{since} until {reopens:%FT%RZ}."
