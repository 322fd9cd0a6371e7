from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

from notmf.schema import flatten, rebuild
from notmf.streaming.features.journal import StepUpdate
from tests.core.streaming.simulated import bounded_forecast, sent, step_of


def eventful(stream, future):
    """Each stream of a feed whose every third step comes in part late."""
    for number, column in enumerate(future.T):
        early = np.where(np.arange(len(column)) % 2, column, np.nan) if number % 3 else column
        stream = sent(sent(stream, early), column)
        yield stream
        t = stream.origin - 1
        stream = stream.update({t: step_of(column)}, {t: step_of(early)}, origin=stream.origin)
        yield stream


def test_a_stored_stream_forecasts_the_same_at_any_length_of_journal(stream, future):
    lengths, named, stored = set(), {}, (None, None)
    for version, live in enumerate(eventful(stream, future[:, :8])):
        lengths.add(len(live.journal.updates))
        outline, named = flatten(live, prefix=f"{version}/", named=named)
        follower = rebuild(outline, named, like=stored)
        follower.journal.replay(after=stored[1] and stored[1].journal)
        stored = outline, follower
        for opened in follower, rebuild(outline, named):
            assert_array_equal(bounded_forecast(opened), bounded_forecast(live))
    assert lengths == set(range(8))


def test_a_journal_that_continues_another_replays_only_the_rest(stream, future, monkeypatch):
    earlier = sent(sent(stream, future[:, 0]), future[:, 1])
    later, replayed = sent(earlier, future[:, 2]), []
    monkeypatch.setattr(StepUpdate, "applied_to", lambda self, running: replayed.append(self.t))
    replace(later.journal).replay(after=earlier.journal)
    assert replayed == [earlier.origin]
