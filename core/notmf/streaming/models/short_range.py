"""The short-range model: one neural network, shared by all segments, for the next twelve steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from notmf.arrays import Bools, Floats, Ints, Picker, at_least_two
from notmf.readings import Step
from notmf.streaming.features.holidays import Holidays, on_a_holiday
from notmf.streaming.features.short_range import FASTEST, LEADS, PROFILE_UNIT, WINDOW, Panel, shares

ANY_DAY = 7  # the profile's table for all days, after those of the weekdays

_SLOWEST = 0.02
_SEGMENTS_AT_ONCE = 5000
_WHOLE_FROM = 16  # A request that needs 1/16 of the segments or more reads all of them.
_ORIGIN = np.array([WINDOW - 1])  # the origin's row in a panel


class Regressor(Protocol):
    def predict(self, inputs: Floats, terms: Floats) -> Floats:
        """How far each lead will be above `Rows.level`, as leads x rows."""


@dataclass(frozen=True, eq=False)
class ShortRangeModel:
    """Arrays have a column for each segment that there was at the fit."""

    free_flow: Floats  # 0 for a segment that had no readings
    profile: tuple[NDArray[np.uint8], ...]  # for each weekday and `ANY_DAY`, a row for each step
    noise: Floats
    neighbours: Ints
    strengths: Floats
    rest_days: tuple[int, ...]
    inputs: tuple[str, ...]
    network: Regressor

    def panel(self, recent: Sequence[Step], origin: int, holidays: Holidays, pick: Picker) -> Panel:
        """The last `WINDOW` steps, and the profile from there to the last lead."""
        day, steps = len(self.profile[0]), np.arange(origin + 1 - WINDOW, origin + 1 + LEADS)
        return Panel(
            *shares(recent, pick, pick(self.free_flow)),
            weekly=self.weekly(steps, pick, holidays),
            daily=self._profile(np.full(len(steps), ANY_DAY), steps, pick),
            phase=steps % day / day,
            resting=np.array([t // day % 7 in self.rest_days for t in steps.tolist()])
            | (holidays.effect(steps) > 0.5),
            noise=pick(self.noise),
        )

    def weekly(self, steps: Ints, pick: Picker, holidays: Holidays) -> NDArray[np.uint8]:
        """The profile at some steps."""
        profile = self._profile(steps // len(self.profile[0]) % 7, steps, pick)
        if (effect := holidays.effect(steps)[:, None]).any():
            resting = self._profile(np.full(len(steps), self.rest_days[-1]), steps, pick)
            day_off = on_a_holiday(resting.astype(np.float32), float(1 / PROFILE_UNIT))
            profile[:] = np.rint((1 - effect) * profile + effect * day_off).clip(0, 255)
        return profile

    def _profile(self, days: Ints, steps: Ints, pick: Picker) -> NDArray[np.uint8]:
        slots = zip(days.tolist(), (steps % len(self.profile[0])).tolist(), strict=True)
        return np.array([pick(self.profile[day][slot]) for day, slot in slots])


class ShortRangeForecast:
    """The forecast from one origin. Large requests share their inputs and reuse their results."""

    def __init__(
        self, model: ShortRangeModel, recent: Sequence[Step], origin: int, holidays: Holidays
    ) -> None:
        self._model, self._recent, self._origin, self.holidays = model, recent, origin, holidays
        self._size = len(model.free_flow)
        self._whole: tuple[Panel, Floats] | None = None
        self._known: tuple[Floats, Bools] | None = None

    def speeds(self, leads: Ints, segments: Ints) -> Floats:
        """Leads x segments, or NaN for a segment that the model never saw.

        Beyond its own leads, the last residual that it predicts fades into the profile.
        """
        pick, near = Picker(segments), self._near(segments.clip(0, self._size - 1))
        speeds = near[leads.clip(max=LEADS) - 1]
        if (is_far := leads > LEADS).any():
            steps = self._origin + np.append(LEADS, leads[is_far])
            profile = PROFILE_UNIT * self._model.weekly(steps, pick, self.holidays)
            fading = (0.5 ** (leads[is_far] / LEADS - 1)).astype(np.float32)[:, None]
            speeds[is_far] = profile[1:] + fading * (near[-1] - profile[0])
        free_flow = pick(self._model.free_flow)
        bounded: Floats = speeds.clip(_SLOWEST, FASTEST)
        return bounded * np.where(free_flow > 0, free_flow, np.nan)

    def _near(self, segments: Ints) -> Floats:
        """The forecast for the first `LEADS` steps, as shares of free flow."""
        touched = len(segments) * (1 + len(self._model.neighbours))
        if not self._known and touched < self._size // _WHOLE_FROM:
            involved, columns = np.unique(self._with_neighbours(segments), return_inverse=True)
            return self._predicted(*self._read(involved), columns, segments)
        near, is_known = self._known = self._known or (
            np.empty((LEADS, self._size), np.float32),
            np.zeros(self._size, np.bool_),
        )
        if len(new := at_least_two(segments[~is_known[segments]])):
            whole = self._whole = self._whole or self._read(np.arange(self._size))
            near[:, Picker(new).index] = self._predicted(*whole, self._with_neighbours(new), new)
            is_known[new] = True
            if is_known.all():
                self._whole = None
        return Picker(segments)(near)

    def _with_neighbours(self, segments: Ints) -> Ints:
        return np.vstack([segments, self._model.neighbours.take(segments, axis=1)])

    def _read(self, segments: Ints) -> tuple[Panel, Floats]:
        panel = self._model.panel(self._recent, self._origin, self.holidays, Picker(segments))
        return panel, panel.as_neighbours(_ORIGIN, np.arange(len(segments)))

    def _predicted(self, panel: Panel, told: Floats, columns: Ints, segments: Ints) -> Floats:
        """`columns` has each segment's place in the panel, and below it its neighbours'."""
        model, near = self._model, np.empty((LEADS, len(segments)), np.float32)
        strengths = model.strengths.take(segments, axis=1)
        for first in range(0, len(segments), _SEGMENTS_AT_ONCE):
            some = np.s_[..., first : first + _SEGMENTS_AT_ONCE]
            neighbours = told.take(columns[1:][some], axis=1)
            rows = panel.rows(_ORIGIN, columns[0][some], neighbours, strengths[some])
            near[some] = rows.level + model.network.predict(rows.stacked(model.inputs), rows.terms)
        return near
