"""LightGBM, shared by all segments: one model for hourly steps, and one a lead for shorter ones."""

import numpy as np

from notmf.backend import (
    WINDOW,
    Blocks,
    Floats,
    Holidays,
    ModelConfig,
    ShortRangeForecast,
    columns,
    fit_short_range,
    interpolation,
    on_threads,
    rest_days,
)
from notmf_service.backtest.methods.boosting_features import Features
from notmf_service.errors import InvalidInputError

TREES, EXAMPLES, LEADS_PER_STEP = 150, 300_000, 3
LEARNED_LEADS = np.array([1, 2, 3, 6, 12])
PARAMETERS = {
    "learning_rate": 0.07,
    "min_data_in_leaf": 100,
    "max_bin": 63,
    "seed": 0,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbosity": -1,
}


def boosted(config: ModelConfig) -> "LightGBM | LightGBMByLead":
    try:
        import lightgbm  # noqa: F401
    except ImportError as error:
        raise InvalidInputError(
            "The lightgbm method needs LightGBM. Install it with: pip install 'notmf[lightgbm]'"
        ) from error
    return LightGBM(config) if config.steps_per_hour == 1 else LightGBMByLead(config)


class LightGBMByLead:
    """The short-range model's profile, neighbours and inputs, with trees in its network's place."""

    def __init__(self, config: ModelConfig) -> None:
        self._config = config

    def fit(self, speeds: Floats) -> None:
        segments, steps = columns(speeds)
        history = {t: step for t, step in enumerate(steps) if step}
        with on_threads() as executor:
            self._model = fit_short_range(
                history,
                Blocks.of(history, segments, executor),
                day=self._config.day,
                rest_days=rest_days(history, segments, self._config.steps_per_hour),
                embeddings=[np.arange(segments, dtype=float)[:, None]],
                learner=_Trees,
            )()
        self._recent, self._origin = steps[-WINDOW:], len(steps) - 1
        self._segments, self._mean = np.arange(segments), float(np.nanmean(speeds))

    def update(self, speeds: Floats) -> None:
        self._recent = [*self._recent, *columns(speeds)[1]][-WINDOW:]
        self._origin += speeds.shape[1]

    def forecast(self, horizon: int) -> Floats:
        leads = np.arange(1, horizon + 1)
        forecast = ShortRangeForecast(self._model, self._recent, self._origin, Holidays())
        speeds = forecast.speeds(leads, self._segments)
        return np.nan_to_num(speeds.T, nan=self._mean)


class _Trees:
    """A model for each of `LEARNED_LEADS`. Those in between are interpolated."""

    def __init__(self, inputs: Floats, terms: Floats, targets: Floats, weights: Floats) -> None:
        import lightgbm

        self._trees = []
        for lead in LEARNED_LEADS - 1:
            seen = weights[lead] > 0
            rows = np.vstack([inputs, terms[:, lead]]).T[seen]
            data = lightgbm.Dataset(rows, targets[lead, seen], weight=weights[lead, seen])
            self._trees.append(lightgbm.train(PARAMETERS, data, TREES))

    def predict(self, inputs: Floats, terms: Floats) -> Floats:
        learned = [
            trees.predict(np.vstack([inputs, terms[:, lead]]).T, num_threads=1)
            for trees, lead in zip(self._trees, LEARNED_LEADS - 1, strict=True)
        ]
        leads = np.arange(1, LEARNED_LEADS[-1] + 1)
        every: Floats = interpolation(LEARNED_LEADS, leads) @ np.array(learned)
        return every


class LightGBM:
    """It predicts the profile's error, with the lead as a feature."""

    def __init__(self, config: ModelConfig) -> None:
        self._config = config

    def fit(self, speeds: Floats) -> None:
        import lightgbm

        self._features = Features(len(speeds), self._config)
        inputs, errors = self._replay(speeds)
        if speeds.shape[1] < 2 or not len(errors):
            raise InvalidInputError("The history has too few readings for lightgbm. Give it more.")
        self._trees = lightgbm.train(PARAMETERS, lightgbm.Dataset(inputs, errors), TREES)

    def update(self, speeds: Floats) -> None:
        for step in speeds.T:
            self._features.observe(step)

    def forecast(self, horizon: int) -> Floats:
        profiles, inputs = zip(*map(self._features.at, range(1, horizon + 1)), strict=True)
        errors = np.asarray(self._trees.predict(np.vstack(inputs), num_threads=1))
        speeds: Floats = np.column_stack(profiles) + errors.reshape(horizon, -1).T
        return speeds

    def _replay(self, speeds: Floats) -> tuple[Floats, Floats]:
        """Walks the history, taking examples at each step before its readings are known."""
        rng, steps = np.random.default_rng(0), speeds.shape[1]
        # Until a week has passed, the profile is unlike any that a forecast will meet.
        first = min(self._config.week, steps // 2)
        share = EXAMPLES / max(np.isfinite(speeds[:, first:]).sum(), 1)
        self.update(speeds[:, :first])
        inputs, errors = [], []
        for origin in range(first, steps):
            # Log-uniform up to a day, because the nearest leads differ the most.
            leads = (self._config.day + 1) ** rng.random(LEADS_PER_STEP)
            for lead in np.minimum(leads.astype(int), steps - origin):
                profile, features = self._features.at(lead)
                error = speeds[:, origin + lead - 1] - profile
                kept = np.isfinite(error) & (rng.random(len(error)) < share / len(leads))
                inputs.append(features[kept])
                errors.append(error[kept])
            self._features.observe(speeds[:, origin])
        return np.vstack(inputs), np.concatenate(errors)
