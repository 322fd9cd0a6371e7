"""A network's time grid: UTC instants to step numbers and back.

Steps are counted along the local wall clock, so 08:00 is the same step of every day. The hour that
spring skips is a step that no instant falls in, and both of autumn's repeated hours share one.
So a step starts once, twice or never, and the steps of a range of instants need not be consecutive.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

import numpy as np

from notmf.backend import Ints
from notmf_service.errors import InvalidInputError
from notmf_service.readings.wall_clock import from_microseconds, offsets_of
from notmf_service.settings import NetworkSettings
from notmf_service.zones import zone_named

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Grid:
    zone: tzinfo
    length: timedelta

    @staticmethod
    def of(settings: NetworkSettings) -> "Grid":
        return _grid(settings.timezone, settings.step_minutes)

    @property
    def length_ms(self) -> int:
        return self.length // _MILLISECOND

    def step_of(self, instant: datetime) -> int:
        return (instant - _EPOCH + self._offset(instant)) // self.length

    def steps_of(self, epoch_milliseconds: Ints) -> Ints:
        """`step_of` in bulk."""
        starts = run_starts(epoch_milliseconds)
        runs = 1000 * epoch_milliseconds[starts]
        offsets = offsets_of(runs, lambda at: self._offset(from_microseconds(at)) // _MICROSECOND)
        steps = (runs + offsets) // (self.length // _MICROSECOND)
        return steps.repeat(np.diff(starts, append=len(epoch_milliseconds)))

    def starts_of(self, step: int) -> list[datetime]:
        """Each instant at which a step begins, in order."""
        first = (_EPOCH + step * self.length).replace(tzinfo=self.zone)
        last = first + self.length - _MICROSECOND
        if first.utcoffset() == last.replace(fold=1).utcoffset():
            return [first.astimezone(UTC)]
        ends = (end.replace(fold=fold).astimezone(UTC) for end in (first, last) for fold in (0, 1))
        return sorted({self.floor(end) for end in ends if self.step_of(end) == step})

    def start_of(self, step: int) -> datetime:
        """The first instant of a step. One that spring skips is moved forward by the gap."""
        starts = self.starts_of(step) or [(_EPOCH + step * self.length).replace(tzinfo=self.zone)]
        return starts[0].astimezone(UTC)

    def floor(self, instant: datetime) -> datetime:
        """The start of the step that `instant` lies in; in a repeated hour, of that repetition."""
        instant = instant.astimezone(UTC)
        start = instant - self._into_step(instant)
        if not (change := self._clock_change(start, instant)):
            return start
        before = change - _MICROSECOND
        return self.floor(before) if self.step_of(before) == self.step_of(change) else change

    def following(self, start: datetime) -> Iterator[datetime]:
        """The starts of the steps after the one that begins at `start`, without end."""
        instant = start.astimezone(UTC)
        while True:
            end = instant + self.length - self._into_step(instant)
            change = self._clock_change(instant, end)
            instant = change or end
            # A clock set back by half a step makes that step longer, and starts none.
            if not change or self.floor(change) == change:
                yield instant

    def ending_at(self, last: datetime, count: int) -> list[datetime]:
        """The starts of `count` steps in a row, counted back since clock changes vary a length."""
        starts = [last]
        while len(starts) < count:
            starts.append(self.floor(starts[-1] - _MICROSECOND))
        return starts[::-1]

    def span(
        self, steps: Iterable[int], start: datetime, end: datetime, *, origin: datetime
    ) -> list[int]:
        """Which of `steps` begin in [start, end), or lie at `start` if the two are equal.

        A repetition after `origin` is yet to come, so it does not name its step.
        """
        start, end = self.ordered(start, end)
        if start == end:
            start, end = self.floor(start), end + _MICROSECOND

        def begins_within(step: int) -> bool:
            starts = self.starts_of(step)
            reached = starts[:1] + [again for again in starts[1:] if again <= origin]
            return any(start <= instant < end for instant in reached)

        return list(filter(begins_within, steps))

    def ordered(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        start, end = self.aware(start), self.aware(end)
        if end < start:
            raise InvalidInputError(
                f"`end` {end:%FT%TZ} is before `start` {start:%FT%TZ}: swap them"
            )
        return start, end

    def past_range(
        self, start: datetime | None, end: datetime | None, stop: datetime, usual: timedelta
    ) -> tuple[datetime, datetime]:
        """Unless it is told otherwise, a range ends at `stop` and is as long as `usual`."""
        end = self.aware(end) if end else max(stop, self.aware(start or stop))
        return self.ordered(start or min(end, stop) - usual, end)

    def aware(self, instant: datetime) -> datetime:
        """`instant` in UTC. One with no offset is read on the local clock."""
        return (instant if instant.tzinfo else instant.replace(tzinfo=self.zone)).astimezone(UTC)

    def _into_step(self, instant: datetime) -> timedelta:
        return (instant - _EPOCH + self._offset(instant)) % self.length

    def _clock_change(self, after: datetime, until: datetime) -> datetime | None:
        """When the offset changes, between two instants that are at most a step apart."""
        if (offset := self._offset(until)) == self._offset(after):
            return None
        ticks = range((until - after) // _MICROSECOND)
        tick = bisect_left(
            ticks, True, key=lambda n: self._offset(after + n * _MICROSECOND) == offset
        )
        return after + tick * _MICROSECOND

    def _offset(self, instant: datetime) -> timedelta:
        return instant.astimezone(self.zone).utcoffset() or timedelta()


@cache
def _grid(timezone: str, step_minutes: int) -> Grid:
    return Grid(zone_named(timezone), timedelta(minutes=step_minutes))


def run_starts(values: Ints) -> Ints:
    differs = np.ones(len(values), np.bool_)
    differs[1:] = values[1:] != values[:-1]
    return np.flatnonzero(differs)


def distinct(values: Ints) -> Ints:
    """What `np.unique` gives, at the cost of sorting one value from each run."""
    ordered = np.sort(values[run_starts(values)])
    return ordered[run_starts(ordered)]


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def age_seconds(origin: datetime) -> int:
    return int((datetime.now(UTC) - origin).total_seconds())
