"""Forecasts that were already worked out, kept for as long as their forecaster is."""

import threading
from collections.abc import Hashable
from weakref import WeakKeyDictionary

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.streaming.stream import Stream

_QUESTIONS = 4  # combinations of leads and level, for each network
_MOST_CELLS = 40_000_000
_SEGMENTS_PER_MISS = 2000  # a pass has a fixed cost, about that of this many segments


class _Answers:
    """Filled segment by segment as they are asked for, until small reads have become many."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.values = np.empty(shape, np.float32)
        self.known = np.zeros(shape[1], np.bool_)
        self.misses = 0


_by_stream: WeakKeyDictionary[Stream, dict[Hashable, _Answers]] = WeakKeyDictionary()
_lock = threading.Lock()


def outlook(
    stream: Stream, leads: Ints, segments: Ints, *, level: float | None, among: int
) -> Floats:
    """Speeds, and with a level their lower and upper bounds, each as segments x leads."""

    def worked_out(wanted: Ints) -> Floats:
        forecast = stream.forecast(leads, wanted, level=level)
        return np.array([forecast.speeds, *forecast.bounds])

    shape = (1 if level is None else 3, among, len(leads))
    if shape[0] * among * len(leads) > _MOST_CELLS:
        return worked_out(segments)
    answers = _answers(stream, (leads.tobytes(), level, among), shape)
    if len(missing := segments[~answers.known[segments]]):
        answers.misses += 1
        if answers.misses == 2 + among // _SEGMENTS_PER_MISS:
            missing = np.flatnonzero(~answers.known)  # small reads have cost as much as this will
        answers.values[:, missing] = worked_out(missing)
        answers.known[missing] = True  # last, since other threads read without the lock
    return answers.values.take(segments, axis=1)


def _answers(stream: Stream, question: Hashable, shape: tuple[int, int, int]) -> _Answers:
    with _lock:
        asked = _by_stream.setdefault(stream, {})
        asked[question] = answers = asked.pop(question, None) or _Answers(shape)
        if len(asked) > _QUESTIONS:
            del asked[next(iter(asked))]
    return answers
