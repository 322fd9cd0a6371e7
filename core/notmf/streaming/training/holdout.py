"""The holdout replay: fit without the last weeks, then stream them.

Weights and intervals must be learned from forecasts of steps that the fit has not seen.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from notmf.arrays import Floats
from notmf.blocks import Blocks
from notmf.config import ModelConfig
from notmf.executor import on_threads
from notmf.readings import History
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.features.short_range import LEADS
from notmf.streaming.models.blending import Blend
from notmf.streaming.models.intervals import Calibration
from notmf.streaming.models.predictor import Predictor
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.stream import Stream
from notmf.streaming.training.stages import FitStages

_WEEKS = {"adaptive": 3, "paper": 1}
_ORIGINS = 500
_LEAST_GAIN = 0.005  # the share of the RMSE that the short-range model must save
_SHORT_RANGE_SHARE = 0.2  # of the history, and a week at most


def replay(
    config: ModelConfig, blank: RunningStats, places: Floats, history: History
) -> tuple[Predictor, Calibration] | None:
    """Fit, then stream the held-out steps. None if the history is too short to hold any back.

    The residual model learns from all of the replay. The short-range model gains more from a long
    history, so it is fitted on all steps before `blend_from`, and the blend learns from the rest.
    """
    origins, blend_from = _origins(steps := list(history), config)
    if not origins:
        return None

    def between(start: int, stop: int) -> History:
        return {t: history[t] for t in steps[start:stop]}

    def before(stop: int) -> FitStages:
        part = between(0, stop)
        return FitStages(part, Blocks.of(part, len(places), executor), config, blank, places)

    # Training is mostly in BLAS, and the replay in the interpreter, so they run well together.
    with on_threads(2) as executor:
        factors = (earlier := before(origins.start)).factors()
        training = before(blend_from).short_range(factors) if blend_from else None
        stream = earlier.stream(factors)
        for first in origins:
            if first == blend_from:
                stream = _blending_anew(stream, training() if training else None)
            stream = stream.with_pending_forecast().advanced(between(first, first + origins.step))
    return pruned(stream.predictor), stream.calibration


def _origins(steps: list[int], config: ModelConfig) -> tuple[range, int | None]:
    """Where the replay forecasts from, and where the blend begins, as positions in `steps`."""
    hour, reach = config.steps_per_hour, config.hyperparameters().reach
    span = np.minimum(np.diff(steps, prepend=steps[:1]), config.day).cumsum()
    length, is_adaptive = span.max(initial=0), config.model == "adaptive"
    least = reach + (min(config.day, (length - reach) // 5) if is_adaptive else config.day)
    start = int(span.searchsorted(max(least, length - _WEEKS[config.model] * config.week))) + 1
    if length <= reach or start >= len(steps):
        return range(0), None
    origins = range(start, len(steps), _stride(len(steps) - start, hour) if is_adaptive else hour)
    late = span.searchsorted(length - min(_SHORT_RANGE_SHARE * length, config.week))
    return origins, next((n for n in origins if is_adaptive and n >= late), None)


def pruned(predictor: Predictor) -> Predictor:
    """Drop the short-range model, unless it lowers the RMSE at some lead enough."""
    blend = predictor.blend
    if not blend or (blend.gain("short_range")[blend.leads <= LEADS] > _LEAST_GAIN).any():
        return predictor
    return replace(predictor, short_range=None, blend=blend.without("short_range"))


def _blending_anew(stream: Stream, model: ShortRangeModel | None) -> Stream:
    blend = Blend.blank(stream.calibration.leads)
    return replace(
        stream,
        predictor=replace(stream.predictor, short_range=model, blend=blend),
        pending=tuple(replace(each, candidates=None) for each in stream.pending),
        calibration=stream.calibration.forgetting(LEADS),
    )


def _stride(steps: int, steps_per_hour: int) -> int:
    """The steps between origins: about an hour at most, and visiting every step of the hour."""
    wanted = min(-(-steps // _ORIGINS), steps_per_hour)
    return next(stride for stride in count(wanted) if math.gcd(stride, steps_per_hour) == 1)
