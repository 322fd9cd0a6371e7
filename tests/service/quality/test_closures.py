import numpy as np
import pytest
from fastapi import Response

from notmf_service.fits.schedule import is_due
from notmf_service.roads.closures import ClosureBody, delete_closure, put_closure
from notmf_service.roads.map_updates import remove_segments
from tests.core.streaming.simulated import DAY, FITTED

HOURS = range(FITTED, FITTED + 10)


@pytest.mark.parametrize("declared", ["before", "afterwards", "during a fit"])
def test_a_closed_roads_readings_do_not_teach_the_model(town, declared):
    def declare(*_):
        body = ClosureBody(segments=["30"], start=town.at(HOURS[0]), end=town.at(HOURS.stop))
        put_closure(town.name, "works", body, town.store, Response())

    speeds = town.speeds.copy()
    speeds[30] = np.random.default_rng(0).uniform(2, 6, speeds.shape[1])
    if declared == "before":
        declare()
    town.post(speeds, HOURS)
    if declared == "during a fit":
        town.fit(declare)
    declare()
    if declared != "before":
        assert town.forecast()[30, 0] > 40
        assert is_due(town.state.meta)
        town.fit()
    usual = town.usual[30, HOURS.stop : HOURS.stop + DAY]
    assert np.abs(town.forecast()[30] / usual - 1).mean() < 0.08
    delete_closure(town.name, "works", town.store)
    assert town.forecast()[30, 0] < 0.85 * usual[0]


def test_a_removal_leaves_the_others_forecasts_as_they_were(town):
    def speeds():
        stream, numbers = town.state.stream, town.state.segments.select(["1", "20", "39"])[1]
        return stream.forecast(np.arange(1, 7), numbers, level=90)

    before = speeds()
    remove_segments(town.store, town.name, ["0", "21"])
    town.store.forget(town.name)
    np.testing.assert_allclose(speeds().bounds, before.bounds, rtol=1e-5)
