import numpy as np
import orjson
import pytest

from notmf_service.web.encoding import speed_matrix, to_json

EVERY_SPEED = (np.arange(100_000, dtype=np.float32) / 100).round(2)


@pytest.mark.parametrize("steps", [1, 8, 50_000])
def test_looked_up_speeds_read_as_orjson_writes_them(steps):
    speeds = EVERY_SPEED.reshape(-1, steps)
    assert isinstance(text := speed_matrix(speeds), orjson.Fragment)
    assert to_json(text) == to_json(speeds)


@pytest.mark.parametrize("odd", [1000, -1, np.nan])
def test_a_speed_beyond_the_table_is_left_to_orjson(odd):
    speeds = np.append(EVERY_SPEED, np.float32(odd))[:, None]
    assert to_json(speed_matrix(speeds)) == to_json(speeds)
