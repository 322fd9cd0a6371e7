"""The forecaster that is served: a profile from the first reading on, and a model once fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.readings import SILENCE, History, Step
from notmf.records import record
from notmf.streaming.paper import Paper, Progress
from notmf.streaming.profile import Profile
from notmf.streaming.recipe import Recipe

_SLOWEST = 0.01


@record
class Stream:
    """Everything known at one origin. The newest step stays open until a later one arrives."""

    origin: int
    newest: Step
    profile: Profile  # of the steps before the origin
    model: Paper | None = None

    @staticmethod
    def unfitted(history: History, *, origin: int, steps_per_hour: int) -> "Stream":
        newest = history.get(origin, SILENCE)
        profile = Profile(steps_per_hour).adding(history).adding({origin: newest}, -1)
        return Stream(origin, newest, profile)

    @staticmethod
    def fit(
        history: History,
        recipe: Recipe,
        *,
        origin: int,
        segments: int,
        progress: Progress = lambda _: None,
    ) -> "Stream":
        last = max(history)
        stream = Stream.unfitted(history, origin=last, steps_per_hour=recipe.steps_per_hour)
        model = Paper.fit(history, segments, recipe, progress)
        return replace(stream, model=model).update({}, {}, origin=origin)

    @property
    def method(self) -> str:
        return "paper" if self.model else "profile"

    def update(self, changes: History, before: History, *, origin: int) -> "Stream":
        """Move to `origin`, taking `changes` as the whole truth of the steps that they name.

        `before` holds what those steps held until now. To move back in time, name every step
        after the new origin as silent, and the origin itself in both.
        """
        stream = self
        if known := {t: step for t, step in changes.items() if t <= self.origin}:
            stream = stream._revised(known, before)
        if origin < self.origin:
            return stream._rewound(origin, changes.get(origin, SILENCE))
        for t in sorted(t for t in {*changes, origin} if t > self.origin):
            stream = stream._advanced(t, changes.get(t, SILENCE))
        return stream

    def forecast(self, horizon: int, segments: Ints) -> Floats:
        """The steps after the origin, as segments x horizon."""
        usual = self._usual(range(self.origin + 1, self.origin + 1 + horizon), segments)
        speeds = self.model.forecast(segments, usual) if self.model else usual
        return np.maximum(speeds.T, _SLOWEST)

    def estimate(self, steps: Sequence[int], segments: Ints) -> Floats:
        """Steps up to the origin, as segments x steps."""
        usual = self._usual(steps, segments)
        speeds = self.model.estimate(steps, segments, usual) if self.model else usual
        return np.maximum(speeds.T, _SLOWEST)

    def _usual(self, steps: Sequence[int], segments: Ints) -> Floats:
        return self.profile.usual(steps, segments, pending=(self.origin, self.newest))

    def _revised(self, changes: History, before: History) -> "Stream":
        late = {t: step for t, step in changes.items() if t < self.origin}
        profile = self.profile
        if late:
            profile = profile.adding({t: before.get(t, SILENCE) for t in late}, -1).adding(late)
        model = self.model and self.model.observing(changes)
        return Stream(self.origin, changes.get(self.origin, self.newest), profile, model)

    def _advanced(self, origin: int, readings: Step) -> "Stream":
        model = self.model and self.model.advanced(origin)
        if model and len(readings):
            model = model.observing({origin: readings})
        return Stream(origin, readings, self.profile.adding({self.origin: self.newest}), model)

    def _rewound(self, origin: int, readings: Step) -> "Stream":
        model = self.model and self.model.rewound(origin)
        return Stream(origin, readings, self.profile.adding({origin: readings}, -1), model)
