"""A fitted `Stream` from a history.

Weights and intervals must be learned from forecasts that had not seen their own truth. So a fit
comes with a rehearsal: on a sample of segments, fit without the last weeks and live through them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from notmf.arrays import Ints
from notmf.errors import DivergenceError
from notmf.factorization.placement import Placement, on_threads
from notmf.readings import History, Step
from notmf.streaming.correction import Correction
from notmf.streaming.factors import Factors
from notmf.streaming.issued import sample
from notmf.streaming.journal import Journal
from notmf.streaming.memory import Memory
from notmf.streaming.predictor import Predictor
from notmf.streaming.recipe import Recipe
from notmf.streaming.remembering import rest_days
from notmf.streaming.stream import Stream
from notmf.threads import Progress, one_blas_thread, side_by_side

_REHEARSED_SEGMENTS = 3000
_REHEARSED_WEEKS = {"adaptive": 3, "paper": 1}


@one_blas_thread()
def train(
    history: History,
    recipe: Recipe,
    *,
    origin: int,
    segments: int,
    progress: Progress = lambda _: None,
    placement: Placement = on_threads,
) -> Stream:
    chosen = sample(segments, _REHEARSED_SEGMENTS)
    excerpt = {t: step for t in sorted(history) if len(step := _among(history[t], chosen))}
    hour = recipe.steps_per_hour
    memory = Memory(hour, rest_days(excerpt, len(chosen), hour))
    rehearsed, stream = side_by_side(
        partial(_rehearse, excerpt, len(chosen), memory, recipe),
        partial(_fitted, history, segments, memory, recipe, placement=placement),
        progress=progress,
    )
    assert stream is not None
    if rehearsed:
        taught = replace(stream.predictor, correction=rehearsed.predictor.correction)
        stream = replace(stream, predictor=taught, calibration=rehearsed.calibration)
    stream = stream.update({}, {}, origin=origin)
    if not np.isfinite(stream.forecast(stream.calibration.leads, chosen).speeds).all():
        raise DivergenceError("the new model's forecasts are not finite")
    return stream


def untrained(history: History, *, origin: int, steps_per_hour: int) -> Stream:
    """The profile alone, which serves until there is enough history to train on."""
    blank = Stream.blank(Memory(steps_per_hour), min([origin, *history]) - 1)
    return blank.update(history, {}, origin=origin)


def succeeding(new: Stream, old: Stream) -> Stream:
    """`new`, answering for the forecasts that `old` issued up to the same origin."""
    new = replace(new, journal=Journal(new.memory), expectation=old.expectation)
    if new.method != old.method:
        return new
    return replace(new, scorecard=old.scorecard, issued=old.issued)


def _fitted(
    history: History,
    segments: int,
    memory: Memory,
    recipe: Recipe,
    progress: Progress,
    placement: Placement = on_threads,
) -> Stream:
    factors = Factors.fit(history, segments, recipe, lambda done: progress(done / 2), placement)
    stream = Stream.blank(memory, min(history) - 1).skipping(
        history, now=max(history), progress=lambda done: progress((1 + done) / 2)
    )
    correction = (
        Correction.untaught(stream.calibration.leads) if recipe.model == "adaptive" else None
    )
    predictor = Predictor(factors, correction)
    return replace(stream, segments=segments, journal=Journal(stream.memory), predictor=predictor)


def _rehearse(
    history: History, segments: int, memory: Memory, recipe: Recipe, progress: Progress
) -> Stream | None:
    """None if the history is too short to hold any back."""
    steps = list(history)
    span = np.minimum(np.diff(steps, prepend=steps[:1]), recipe.day).cumsum()
    least = recipe.hyperparameters().reach + recipe.day
    wanted = _REHEARSED_WEEKS[recipe.model] * recipe.week
    start = int(span.searchsorted(max(least, span.max(initial=0) - wanted))) + 1
    if start >= len(steps):
        return None
    stream = _fitted(
        {t: history[t] for t in steps[:start]}, segments, memory, recipe, lambda _: progress(0)
    )
    for first in range(start, len(steps), recipe.steps_per_hour):
        run = steps[first : first + recipe.steps_per_hour]
        stream = stream.issuing().moved({t: history[t] for t in run})
        progress((first - start) / (len(steps) - start))
    return stream


def _among(step: Step, chosen: Ints) -> Step:
    """The readings of the chosen segments, numbered by their place among them."""
    speeds = step.at(chosen)
    seen = np.flatnonzero(~np.isnan(speeds))
    return Step(seen.astype(np.int32), speeds[seen])
