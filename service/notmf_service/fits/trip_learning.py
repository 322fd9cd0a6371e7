"""Learning door-to-door times, and their intervals, from a network's sample of trips."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.cluster.vq import kmeans

from notmf.backend import Floats, MappedHistory, Progress, Stream, one_blas_thread
from notmf_service.fits.past_trips import Example, Replay
from notmf_service.state.network import State
from notmf_service.state.trip_model import Scope, TripModel, TripModels
from notmf_service.travel.door_to_door import ratios

FEWEST_TRIPS = 200

_PENALTIES = 0.1, 30, 40, 10  # for each group of inputs, in trips' worth of evidence for no effect
_USUAL_ERROR, _SMALL_ERROR = 0.2, 0.04  # of a logarithm
_SWEEPS, _FOLDS = 7, 5
_MOST_AREAS, _TRIPS_AN_AREA, _CLUSTERED_TRIPS = 60, 50, 2000
_MOST_DURATIONS, _TRIPS_A_DURATION, _QUANTILES = 8, 400, 201
_LEAST_METRES = 50


def learn_from_trips(
    state: State, stream: Stream, history: MappedHistory, progress: Progress = lambda _: None
) -> TripModels:
    """`stream` was made from `history`. A kind of trip that has too few gets no model."""
    if len(state.trips) < FEWEST_TRIPS:
        return TripModels()
    replay, days = Replay(state, stream, history), []
    for day in state.trips.days:
        days.append(replay.examples(day))
        progress(len(days) / len(state.trips.days))
    routes, paths = (list(chain(*kind)) for kind in zip(*days, strict=True))
    return TripModels(_model(routes), _model(paths))


@one_blas_thread()
def _model(examples: Sequence[Example]) -> TripModel | None:
    examples = [each for each in examples if each.drive.seconds[0] >= 1]
    if len(examples) < FEWEST_TRIPS:
        return None
    scope = _scope(examples)
    inputs = np.vstack([np.hstack(each.drive.inputs(scope)) for each in examples])
    penalties = np.repeat(_PENALTIES, [group.shape[1] for group in examples[0].drive.inputs(scope)])
    typical, actual, days = np.array([(e.drive.seconds[0], e.seconds, e.day) for e in examples]).T

    # Trips of one day share its weather, so whole days are held out where there are enough.
    distinct, places = np.unique(days, return_inverse=True)
    folds = (places if len(distinct) >= _FOLDS else np.arange(len(days))) % _FOLDS
    predicted = np.empty(len(actual))
    for is_held in folds == np.arange(_FOLDS)[:, None]:
        weights = _regression(inputs[~is_held], typical[~is_held], actual[~is_held], penalties)
        predicted[is_held] = typical[is_held] * ratios(inputs[is_held], weights)

    count = np.clip(len(actual) // _TRIPS_A_DURATION, 1, _MOST_DURATIONS)
    groups, shares = np.array_split(predicted.argsort(), count), np.linspace(0, 1, _QUANTILES)
    return TripModel(
        scope,
        weights=_regression(inputs, typical, actual, penalties),
        durations=np.array([np.median(predicted[group]) for group in groups]),
        quantiles=np.array([np.quantile((actual / predicted)[group], shares) for group in groups]),
        trips=len(actual),
        mae_seconds=round(float(np.abs(predicted - actual).mean()), 1),
        unlearned_mae_seconds=round(float(np.abs(typical - actual).mean()), 1),
    )


def _scope(examples: Sequence[Example]) -> Scope:
    """The areas are clusters of the trips' ends, so they are small where trips are many."""
    low, high = np.quantile([each.drive.traits[0] for each in examples], [0.005, 0.995], axis=0)
    some = examples[:: len(examples) // _CLUSTERED_TRIPS + 1]
    ends = np.vstack([each.drive.middles[[0, -1]] for each in some])
    ends = ends[~np.isnan(ends).any(axis=1)]
    distinct = np.array(list(dict.fromkeys(map(tuple, ends))))
    if (count := min(len(examples) // _TRIPS_AN_AREA, len(distinct), _MOST_AREAS)) < 2:
        return Scope(low, high, np.empty((0, 3)), _LEAST_METRES)
    centres, metres = kmeans(ends - (middle := ends.mean(axis=0)), distinct[:count] - middle)
    return Scope(low, high, centres + middle, max(1.25 * float(metres), _LEAST_METRES))


def _regression(inputs: Floats, typical: Floats, actual: Floats, penalties: Floats) -> Floats:
    """Least absolute error by reweighted ridge regression, so that a stray trip counts for little.

    An error of the logarithm costs more seconds on a long trip, which therefore weighs more.
    """
    target, size = np.log(actual / typical), np.sqrt(actual * typical)
    size = (size / np.median(size)).clip(max=5)
    errors = np.full(len(target), _USUAL_ERROR)
    for _ in range(_SWEEPS):
        scale = np.sqrt(size * _USUAL_ERROR / errors)
        scaled = inputs * scale[:, None]
        weights = np.linalg.solve(
            scaled.T @ scaled + np.diag(penalties), scaled.T @ (scale * target)
        )
        errors = np.abs(target - inputs @ weights).clip(_SMALL_ERROR)
    return weights
