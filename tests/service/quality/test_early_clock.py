from datetime import datetime, timedelta

import numpy as np
import pytest

from notmf_service.observations import ingestion
from notmf_service.observations.deletion import delete_range
from tests.core.streaming.simulated import FITTED
from tests.service.quality.conftest import START

NEXT = range(FITTED, FITTED + 1)


@pytest.fixture
def clock(monkeypatch):
    """The server's, which stands a minute into the newest hour."""

    class Clock(datetime):
        moment = START + timedelta(hours=FITTED - 1, minutes=1)

        @classmethod
        def now(cls, _=None):
            return cls.moment

    monkeypatch.setattr(ingestion, "datetime", Clock)
    return Clock


def test_a_lone_early_reading_waits_for_its_step(town, clock):
    before, early = town.forecast(), town.usual[:1] / 2
    receipt = town.post(early, NEXT)
    assert (receipt.accepted, receipt.origin) == (1, town.at(FITTED - 1))
    np.testing.assert_array_equal(town.forecast(), before)
    town.fit()
    clock.moment += timedelta(hours=2)
    town.post(town.usual, range(FITTED + 1, FITTED + 2))
    assert town.state.stream.closed[-1].speeds.tolist() == [15]


def test_a_whole_feed_that_runs_early_moves_the_origin(town, clock):
    assert town.post(town.usual, NEXT).origin == town.at(FITTED)


def test_so_does_a_networks_only_sensor(empty_town, clock):
    for hour in range(FITTED - 2, FITTED + 1):
        assert empty_town.post(empty_town.usual[:1], range(hour, hour + 1)).origin == empty_town.at(
            hour
        )


def test_it_outlasts_the_deletion_of_the_rest(town, clock):
    town.post(town.usual[:1], NEXT)
    assert delete_range(
        town.store, town.name, town.at(FITTED - 1), town.at(FITTED)
    ).origin == town.at(FITTED - 2)
    assert delete_range(town.store, town.name, town.at(0), town.at(FITTED)).origin == town.at(
        FITTED
    )
    assert town.state.stream.open_step.speeds.tolist() == [30]
