"""The queues of one network in any steps, from the speeds that count as evidence of one.

In the past those are readings, never estimates. In the future they are the forecasts of segments
that have had a reading lately.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl

from notmf.backend import Bools, Floats, Ints, Picker, Stream
from notmf_service.errors import ConflictError
from notmf_service.queues import runs
from notmf_service.queues.links import Links, links_of
from notmf_service.state.network import State
from notmf_service.store.reader import Reader
from notmf_service.travel.driving import CRAWL
from notmf_service.units import conversion

_READING_HOLDS_MINUTES = 15
_CELLS_AT_ONCE = 2_000_000
_SEGMENTS_AT_ONCE = 20_000


@dataclass(frozen=True)
class QueueFinder:
    """Segments are rows of the details. A step's place counts from the one that begins `at`."""

    store: Reader
    name: str
    state: State
    at: datetime
    admit_work: Callable[[int], None] = lambda _: None

    @cached_property
    def links(self) -> Links:
        links = links_of(self.state.details, self.state.corridors)
        if not links.lengths.any():
            raise ConflictError(
                f"network {self.name!r} has no segment with a length, so queues cannot be "
                f"measured: PATCH /v1/networks/{self.name}/segments with lines or lengths"
            )
        return links

    @cached_property
    def numbers(self) -> Ints:
        return self.state.details.numbers_in(self.state.segments)

    @cached_property
    def reporting(self) -> Ints:
        """The segments that have ever had a reading, in the order in which those are stored."""
        rows = np.full(len(self.state.segments) + 1, -1)
        rows[self.numbers] = np.arange(len(self.numbers))
        return rows[:-1][rows[:-1] >= 0]

    @property
    def stream(self) -> Stream:
        return self.state.serving(self.name)[0]

    @property
    def to_metres(self) -> float:
        return conversion(self.state.meta.settings.unit, "m/s")

    def time_of(self, place: int) -> datetime:
        grid = self.state.meta.grid
        return grid.floor(self.at + place * grid.length) if place else self.at

    def place_of(self, instant: datetime) -> int:
        return round((instant - self.at) / self.state.meta.grid.length)

    def queues(self, segments: Ints, places: range) -> Iterator[pl.DataFrame]:
        """The queues on some segments, as `runs` holds them, a few steps at a time."""
        links, segments = self.links, segments[self.numbers[segments] >= 0]
        self.admit_work(len(segments) * len(places))
        many = max(_CELLS_AT_ONCE // max(len(segments), 1), 1)
        for some in (places[first : first + many] for first in range(0, len(places) or 1, many)):
            shares = self.shares(segments, some)
            yield runs.find(links, segments, shares, self._free_flow, some.start)

    def shares(self, segments: Ints, places: range) -> Floats:
        """Speeds over free flow, as steps x segments. They are NaN where there is no evidence."""
        origin, numbers = self.place_of(self.state.serving(self.name)[1]), self.numbers[segments]
        speeds = np.full((len(places), len(numbers)), np.nan, np.float32)
        is_earlier = np.zeros(speeds.shape, np.bool_)
        if past := range(places.start, min(places.stop, origin + 1)):
            speeds[: len(past)], is_earlier[: len(past)] = self._readings(numbers, past, origin)
        if ahead := places[len(past) :]:
            speeds[len(past) :] = self._forecasts(numbers, ahead)
        self._learn_free_flow(segments)
        shares: Floats = np.maximum(self.to_metres * speeds, CRAWL) / self._free_flow[segments]
        # An earlier reading keeps a queue standing, but does not show that the road still flows.
        shares[is_earlier & (shares >= runs.CONGESTED)] = np.nan

        listed, rows = self.state.closures.by_segment, self.state.details.ids
        closable = np.flatnonzero(np.isin(segments, [rows[i] for i in listed if i in rows]))
        ids = self.state.details.frame["segment_id"].gather(segments[closable]).to_list()
        times, length = list(map(self.time_of, places)), self.state.meta.grid.length
        if (is_closed := self.state.closures.marks(ids, times, length)) is not None:
            shares[:, closable] = np.where(is_closed.T, np.nan, shares[:, closable])
        return shares

    def _learn_free_flow(self, segments: Ints) -> None:
        lacking = segments[np.isnan(self._free_flow[segments])]
        for first in range(0, len(lacking), _SEGMENTS_AT_ONCE):
            some = lacking[first : first + _SEGMENTS_AT_ONCE]
            speeds = self.to_metres * self.stream.stats(self.numbers[some]).free_flow()
            self._free_flow[some] = speeds.clip(CRAWL)

    @cached_property
    def _free_flow(self) -> Floats:
        """In metres a second, for the segments that have been needed so far."""
        return np.full(len(self.numbers), np.nan, np.float32)

    def _steps(self, places: range) -> list[int]:
        return [self.state.meta.grid.step_of(self.time_of(place)) for place in places]

    def _readings(self, numbers: Ints, places: range, origin: int) -> tuple[Floats, Bools]:
        """The speeds, and which of them are not their own step's.

        A reading holds for a few minutes. In the open step, that of the step before does too.
        """
        held = _READING_HOLDS_MINUTES // self.state.meta.settings.step_minutes
        before, stream, pick = max(held, 1), self.stream, Picker(numbers)
        steps = self._steps(range(places.start - before, places.stop))
        with self.store.reading(self.name, self.state):
            stored = self.store.history(self.name, {*steps} - {stream.origin})
            read = np.full((len(steps), len(numbers)), np.nan, np.float32)
            for row, t in enumerate(steps):
                if t == stream.origin:
                    read[row] = stream.open_step.at_end().at(pick)
                elif t in stored:
                    read[row] = self.state.exclusions.applied_to(t, stored[t]).at(pick)
        speeds = read[before:].copy()
        for age in range(1, held + 1):
            np.copyto(speeds, read[before - age : -age], where=np.isnan(speeds))
        if places[-1] == origin:
            np.copyto(speeds[-1], read[-2], where=np.isnan(speeds[-1]))
        return speeds, np.isnan(read[before:])

    def _forecasts(self, numbers: Ints, places: range) -> Floats:
        stream, speeds = self.stream, np.full((len(places), len(numbers)), np.nan, np.float32)
        is_recent = stream.last_steps(numbers) >= stream.origin - self.state.meta.config.day
        if is_recent.any():
            leads = (np.array(self._steps(places)) - stream.origin).clip(1)
            speeds[:, is_recent] = stream.forecast(leads, numbers[is_recent]).speeds.T
        return speeds
