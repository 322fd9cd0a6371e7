"""A network's time grid: UTC instants to step numbers and back.

Steps are counted along the local wall clock, so 08:00 is the same step of every day. The hour that
spring skips is a step that no instant falls in, and both of autumn's repeated hours share one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from notmf.arrays import Ints
from notmf_service.errors import InvalidInputError
from notmf_service.settings import NetworkSettings
from notmf_service.steps.runs import run_starts

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_OFFSET_RESOLUTION = 900_000  # clocks change on a quarter of an hour


def instant_at(epoch_milliseconds: int) -> datetime:
    return _EPOCH + epoch_milliseconds * _MILLISECOND


@dataclass(frozen=True)
class Grid:
    zone: ZoneInfo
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
        """`step_of` in bulk. The time zone is asked once for each distinct quarter of an hour."""
        starts = run_starts(epoch_milliseconds)
        runs = epoch_milliseconds[starts]
        quarters, inverse = np.unique(runs // _OFFSET_RESOLUTION, return_inverse=True)
        instants = (instant_at(quarter * _OFFSET_RESOLUTION) for quarter in quarters.tolist())
        offsets = np.array([self._offset(at) // _MILLISECOND for at in instants], np.int64)
        steps = (runs + offsets[inverse]) // self.length_ms
        return steps.repeat(np.diff(starts, append=len(epoch_milliseconds)))

    def start_of(self, step: int) -> datetime:
        """The first instant of a step."""
        return (_EPOCH + step * self.length).replace(tzinfo=self.zone).astimezone(UTC)

    def floor(self, instant: datetime) -> datetime:
        """The start of the step that `instant` lies in; in a repeated hour, of that repetition."""
        instant = instant.astimezone(UTC)
        return instant - (instant - _EPOCH + self._offset(instant)) % self.length

    def following(self, start: datetime) -> Iterator[datetime]:
        """The starts of the steps after the one that begins at `start`, without end."""
        while True:
            later = self.floor(start + self.length)
            # A clock set back by half a step makes that step longer.
            start = later if later > start else self.floor(start + 2 * self.length)
            yield start

    def span(self, start: datetime, end: datetime) -> range:
        """The steps that begin in [start, end), or the one step at `start` if they are equal."""
        start, end = self.ordered(start, end)
        first, stop = (self.step_of(at) + (self.floor(at) < at) for at in (start, end))
        return range(first, self.step_of(end) + 1 if start == end else stop)

    def ordered(self, start: datetime, end: datetime) -> tuple[datetime, datetime]:
        start, end = self.aware(start), self.aware(end)
        if end < start:
            raise InvalidInputError(
                f"`end` {end:%FT%TZ} is before `start` {start:%FT%TZ}: swap them"
            )
        return start, end

    def aware(self, instant: datetime) -> datetime:
        """`instant` in UTC. One with no offset is read on the local clock."""
        return (instant if instant.tzinfo else instant.replace(tzinfo=self.zone)).astimezone(UTC)

    def _offset(self, instant: datetime) -> timedelta:
        return instant.astimezone(self.zone).utcoffset() or timedelta()


@cache
def _grid(timezone: str, step_minutes: int) -> Grid:
    return Grid(ZoneInfo(timezone), timedelta(minutes=step_minutes))
