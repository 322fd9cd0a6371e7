from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise

import numpy as np
import pytest

from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid


def grid(timezone, step_minutes=60):
    return Grid.of(NetworkSettings(timezone=timezone, step_minutes=step_minutes))


@pytest.mark.parametrize(("month", "day", "strides"), [(3, 31, [2, 1]), (10, 27, [0, 1])])
def test_spring_skips_a_step_and_autumn_shares_one(month, day, strides):
    hours = [datetime(2024, month, day, hour, tzinfo=UTC) for hour in range(3)]
    assert np.diff([grid("Europe/Berlin").step_of(t) for t in hours]).tolist() == strides


def test_steps_begin_on_the_local_hour():
    start = grid("Asia/Kolkata").floor(datetime(2024, 5, 6, 8, 10, tzinfo=UTC))
    assert start == datetime(2024, 5, 6, 7, 30, tzinfo=UTC)


@pytest.mark.parametrize("zone", ["America/St_Johns", "Australia/Lord_Howe", "Asia/Kathmandu"])
@pytest.mark.parametrize("step_minutes", [20, 60])
def test_a_year_of_odd_offsets_moves_forward_and_agrees_in_bulk(zone, step_minutes):
    odd = grid(zone, step_minutes)
    starts = list(islice(odd.following(odd.floor(datetime(2024, 1, 1, tzinfo=UTC))), 9000))
    assert all(timedelta() < b - a <= 2 * odd.length for a, b in pairwise(starts))
    in_bulk = odd.steps_of(np.array([int(t.timestamp()) * 1000 for t in starts]))
    assert in_bulk.tolist() == [odd.step_of(t) for t in starts]
