"""The instants that a clock time can stand for, clock changes included."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def candidates(stamp: datetime, zone: ZoneInfo) -> tuple[int, int]:
    """The earlier and the later instant, in epoch microseconds. Only a repeated time has two."""
    if stamp.tzinfo is not None:
        instant = _microseconds(stamp)
        return instant, instant
    before_change = _microseconds(stamp.replace(tzinfo=zone))
    after_change = _microseconds(stamp.replace(tzinfo=zone, fold=1))
    if before_change > after_change:
        # A skipped time moves forward by the gap, and a millisecond more, so that it cannot
        # replace a real reading at that instant, whichever batch that one comes in.
        return before_change + 1000, before_change + 1000
    return before_change, after_change


def instant_at(microseconds: int) -> datetime:
    return _EPOCH + microseconds * _MICROSECOND


def _microseconds(stamp: datetime) -> int:
    return (stamp - _EPOCH) // _MICROSECOND
