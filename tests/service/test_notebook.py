from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from notmf import Forecaster, InputError, NoTMF
from notmf_service import FrameForecaster, InvalidInputError

pytestmark = pytest.mark.slow

SETTINGS = {"timezone": "Europe/Berlin", "model": "paper"}


def in_pandas(frame):
    return pd.DataFrame(frame.to_dict(as_series=False))


def wide(history):
    table = in_pandas(history).pivot(index="timestamp", columns="segment_id", values="speed")
    return table.tz_convert("Europe/Berlin").rename_axis(None)


def test_every_kind_of_frame_gives_the_services_forecast(history, client, name):
    client.put_network(name, **SETTINGS)
    assert client.post_readings(name, wide(history)).accepted == len(history)
    client.fit(name)
    served = client.forecast(name, horizon=3).sort("timestamp", "segment_id")
    for frame in history, in_pandas(history), wide(history), wide(history).tz_localize(None):
        forecast = FrameForecaster(**SETTINGS).fit(frame).forecast(3)
        assert type(forecast) is type(frame)
        rows = sorted(
            zip(*(forecast[c] for c in ("timestamp", "segment_id", "speed")), strict=True)
        )
        assert [row[:2] for row in rows] == served.select("timestamp", "segment_id").rows()
        np.testing.assert_allclose([row[2] for row in rows], served["speed"], atol=0.3)


def test_an_update_moves_on_and_takes_new_segments(history):
    model, later = FrameForecaster(**SETTINGS).fit(wide(history)), history["timestamp"].max()
    reading = pl.DataFrame(
        {"segment_id": "new", "timestamp": later + timedelta(hours=2), "speed": 9}
    )
    table = model.update(reading).forecast(2, wide=True)
    assert (table.shape, table.index[0]) == ((2, 13), later + timedelta(hours=3))
    assert {"lower", "upper"} < set(model.forecast(level=90).columns)
    with pytest.raises(InvalidInputError, match="must begin after"):
        model.update(reading)


def test_the_array_interface_refuses_times_down_the_rows(history):
    for frame in wide(history), history.pivot("segment_id", index="timestamp"):
        for model in Forecaster(), NoTMF():
            with pytest.raises(InputError, match="a row for each time"):
                model.fit(frame)
    assert Forecaster(model="paper").fit(wide(history).T).forecast().shape == (12, 1)


def test_integer_ids_come_back_as_integers():
    times = pd.date_range("2024-05-06", periods=72, freq="h", tz="UTC", name="timestamp")
    wide = pd.DataFrame({7: 50.0, 12: 30.0}, index=times)
    tidy = wide.melt(var_name="segment_id", value_name="speed", ignore_index=False).reset_index()
    roads = pd.DataFrame({"segment_id": [7, 12], "name": ["Quay", "Hill"]})
    for frame in wide, tidy:
        model = FrameForecaster().fit(frame)
        assert sorted(model.forecast(1).merge(roads)["name"]) == ["Hill", "Quay"]
        assert sorted(model.forecast(1, wide=True).columns) == [7, 12]
    later = pd.DataFrame({"x": [40.0], "y": [45.0]}, index=times[-1:] + pd.Timedelta(hours=1))
    assert sorted(model.update(later).forecast(1)["segment_id"]) == ["12", "7", "x", "y"]
