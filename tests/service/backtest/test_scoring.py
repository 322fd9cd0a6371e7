import numpy as np
import pytest

from notmf_service.backtest.scoring import score


def test_a_near_zero_truth_is_counted_out_of_mape_but_not_out_of_the_other_errors():
    truth, forecasts = np.array([[50, 0.01, np.nan]]), np.array([[55, 12.01, 99]])
    found = score(truth, forecasts, "km/h", np.array([forecasts - 6, forecasts + 6]))
    assert (found.readings, found.left_out_of_mape, found.coverage) == (2, 1, 50)
    assert (found.mape, found.mae, found.rmse) == pytest.approx((10, 8.5, 84.5**0.5))


def test_near_zero_is_the_same_speed_in_any_unit():
    truth = np.array([[0.5]])
    assert score(truth, 2 * truth, "km/h").mape is None
    assert score(truth, 2 * truth, "m/s").mape == 100
