import io

import numpy as np
import pytest
from scipy import sparse

import notmf
from notmf import DivergenceError, InputError, NotFittedError, NoTMF

SETTINGS = {"rank": 3, "order": 2, "season": 12, "rho": 0.5}


@pytest.fixture
def truth():
    rng = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * np.arange(100) / 12)
    return rng.uniform(30, 60, (20, 1)) + rng.uniform(2, 10, (20, 1)) * wave


@pytest.fixture
def speeds(truth):
    rng = np.random.default_rng(1)
    return np.where(rng.random(truth.shape) < 0.4, np.nan, rng.normal(truth, 0.5))


@pytest.fixture
def model(speeds):
    return NoTMF(**SETTINGS).fit(speeds[:, :90], max_sweeps=5)


def rolled(speeds, convert=np.array, **options):
    model = NoTMF(**SETTINGS | options).fit(convert(speeds[:, :90]), max_sweeps=5)
    return model.update(convert(speeds[:, 90:])).forecast(4)


def stored(speeds):
    return sparse.coo_array(np.nan_to_num(speeds))


def test_the_export_list():
    assert sorted(notmf.__all__) == [
        "DivergenceError",
        "Forecaster",
        "InputError",
        "NoTMF",
        "NoTMFError",
        "NotFittedError",
    ]
    assert all(hasattr(notmf, name) for name in notmf.__all__)


@pytest.mark.parametrize(
    "convert",
    [
        stored,
        lambda speeds: sparse.csr_matrix(stored(speeds)),
        sparse.csc_array,
        np.ma.masked_invalid,
        np.asfortranarray,
        np.ndarray.tolist,
    ],
    ids=["coo", "csr matrix", "stored NaNs", "masked", "column-major", "lists"],
)
def test_every_form_of_a_matrix_gives_the_same_forecast(speeds, convert):
    np.testing.assert_array_equal(rolled(speeds, convert), rolled(speeds))


def test_a_vector_is_one_step(model, speeds):
    as_matrix = NoTMF(**SETTINGS).fit(speeds[:, :90], max_sweeps=5).update(speeds[:, 90:91])
    np.testing.assert_array_equal(model.update(speeds[:, 90]).forecast(2), as_matrix.forecast(2))


def test_the_seed_settles_the_result(speeds):
    np.testing.assert_array_equal(rolled(speeds, seed=7), rolled(speeds, seed=7))
    assert not np.array_equal(rolled(speeds, seed=7), rolled(speeds, seed=8))


def test_no_array_is_shared_with_the_caller(model, speeds):
    given = speeds.copy()
    before = model.update(given[:, 90:]).forecast(2)
    np.testing.assert_array_equal(given, speeds)
    for array in given, model.spatial_factors, model.temporal_factors, model.coefficients:
        array[:] = 0
    np.testing.assert_array_equal(model.forecast(2), before)


def test_silent_steps_are_carried_by_the_season(speeds, truth):
    speeds[:, 40:43] = speeds[:, 92] = np.nan
    model = NoTMF(**SETTINGS | {"gamma": 20}).fit(speeds[:, :92]).update(speeds[:, 92])
    silent = [40, 41, 42, 92]
    assert np.abs(model.estimate()[:, silent] / truth[:, silent] - 1).mean() < 0.05


def test_a_silent_segment_has_zero_factors_and_leaves_the_others_alone(speeds):
    padded = np.vstack([speeds, np.full(100, np.nan)])
    np.testing.assert_array_equal(rolled(padded)[-1], 0)
    # One more row changes the random start, so the two fits are close but not equal.
    np.testing.assert_allclose(rolled(padded)[:-1], rolled(speeds), atol=0.01)


@pytest.mark.parametrize("shape", [(1, 60), (2, 60), (30, 60)])
def test_constant_speeds_are_forecast_even_with_more_factors_than_patterns(shape):
    model = NoTMF(**SETTINGS | {"rho": 0.01}).fit(np.full(shape, 50.0))
    np.testing.assert_allclose(model.update(np.full(shape[0], 50)).forecast(6), 50, rtol=0.02)


def test_a_saved_model_carries_on_exactly(speeds, tmp_path):
    settings = SETTINGS | {"first_difference": True, "window": 60, "cg_iterations": 3}
    model = NoTMF(**settings).fit(speeds[:, :90], max_sweeps=5).update(speeds[:, 90])
    model.save(tmp_path / "model")
    loaded = NoTMF.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.forecast(3), model.forecast(3))
    np.testing.assert_array_equal(
        loaded.update(speeds[:, 91:]).estimate(), model.update(speeds[:, 91:]).estimate()
    )


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_a_truncated_file_is_refused(model, share):
    file = io.BytesIO()
    model.save(file)
    with pytest.raises(InputError, match="damaged"):
        NoTMF.load(io.BytesIO(file.getvalue()[: int(share * file.tell())]))


def test_a_file_that_needs_pickle_is_refused(tmp_path):
    np.savez(tmp_path / "model.npz", header=np.array({"format": 1}, dtype=object))
    with pytest.raises(InputError, match="not a saved NoTMF"):
        NoTMF.load(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rank", 0),
        ("rank", 2.5),
        ("order", 0),
        ("season", -1),
        ("first_difference", 2),
        ("gamma", -1),
        ("gamma", np.nan),
        ("rho", 0),
        ("rho", "5"),
        ("cg_iterations", 0),
        ("window", 174),
        ("seed", -1),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        NoTMF(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"), [("max_sweeps", 0), ("tolerance", -1), ("tolerance", "tight")]
)
def test_a_bad_stopping_rule_is_refused_by_name(speeds, name, value):
    with pytest.raises(InputError, match=name):
        NoTMF(**SETTINGS).fit(speeds, **{name: value})


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.ones((5, 14)), "at least 15 steps"),
        (np.full((5, 40), np.nan), "no readings"),
        (np.ones((0, 40)), "no readings"),
        (np.full((5, 40), np.inf), "row 0, column 0 is infinite"),
        (np.ones((2, 3, 40)), "segments x steps"),
        ([[1, 2], [3]], "rectangular"),
        ([["fast"] * 40], "numbers"),
    ],
)
def test_a_bad_history_is_refused(bad, message):
    with pytest.raises(InputError, match=message):
        NoTMF(**SETTINGS).fit(bad)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (np.ones(19), InputError, "expected 20 rows"),
        (np.full(20, -np.inf), InputError, "infinite"),
        (np.full(20, 1e200), DivergenceError, "large readings"),
    ],
)
def test_a_bad_update_changes_nothing(model, bad, error, message):
    before = model.estimate()
    with pytest.raises(error, match=message):
        model.update(bad)
    np.testing.assert_array_equal(model.estimate(), before)


def test_factors_of_the_wrong_shape_are_not_adopted(model, speeds):
    with pytest.raises(InputError, match=r"spatial_factors .* \(3, 20\)"):
        model.adopt(
            speeds[:, :90],
            spatial_factors=model.spatial_factors.T,
            temporal_factors=model.temporal_factors,
            coefficients=model.coefficients,
        )


def test_a_forecast_needs_a_fit_and_a_horizon(model):
    with pytest.raises(NotFittedError, match="fit"):
        NoTMF().forecast()
    with pytest.raises(InputError, match="horizon"):
        model.forecast(0)
