"""A fitted `Stream` from a history: a fit of all segments, plus weights from a holdout replay."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Floats, Picker
from notmf.config import ModelConfig
from notmf.errors import DivergenceError
from notmf.factorization.executor import Executor, on_threads
from notmf.readings import History
from notmf.streaming.features.baselines import rest_days
from notmf.streaming.features.holidays import Holidays, Span
from notmf.streaming.features.journal import Journal
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.models.factors import Factors
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.scoring.evaluation import sample
from notmf.streaming.stream import Stream
from notmf.streaming.training.holdout import Holdout, pruned
from notmf.streaming.training.short_range import SAMPLES
from notmf.streaming.training.stages import FitStages
from notmf.threads import Progress, one_blas_thread, side_by_side

_REPLAYED_SEGMENTS = 3000


@dataclass(frozen=True)
class FitPlan:
    """What a network's size changes in its fit."""

    replay_samples: int = SAMPLES  # to train the replay's neural network
    final_samples: int = SAMPLES  # to train the served one; with 0, the replay's network is served
    least_gain: float = 0.005  # the share of the RMSE that the short-range model must save
    may_replay_all: bool = True  # At steps under an hour, replaying all segments saves a pass.
    is_side_by_side: bool = True

    @staticmethod
    def for_size(segments: int) -> "FitPlan":
        return next(plan for least, plan in reversed(_PLANS.items()) if segments >= least)


# On a large network the short-range model makes a step several times as slow, so it must gain more.
# A brief training shows about three quarters of what a full one would gain.
_LARGE = FitPlan(replay_samples=SAMPLES // 4, least_gain=0.015, may_replay_all=False)
_PLANS = {  # keyed by the fewest segments that each plan is for
    0: FitPlan(),
    2000: FitPlan(final_samples=0),  # The replay already trains on as many samples as help.
    8001: FitPlan(final_samples=0, may_replay_all=False),
    20_000: _LARGE,
    250_000: replace(_LARGE, is_side_by_side=False),  # so that less is in memory at once
}


@one_blas_thread()
def train(
    history: History,
    config: ModelConfig,
    *,
    origin: int,
    segments: int,
    holidays: tuple[Span, ...] = (),
    locations: Callable[[], Floats | None] = lambda: None,
    progress: Progress = lambda _: None,
    executor: Executor = on_threads,
) -> Stream:
    """`locations` may give coordinates for each segment, to guide the search for neighbours."""
    config = config.for_history(config.history_length(np.array(sorted(history))))
    hour, is_adaptive = config.steps_per_hour, config.model == "adaptive"
    is_active = np.full(segments, not is_adaptive)
    for t in sorted(history, reverse=True):
        if is_active.all():
            break
        is_active[history[t].segments] = True
    active, retired = np.flatnonzero(is_active), np.flatnonzero(~is_active)
    plan = FitPlan.for_size(len(active))
    is_whole = plan.may_replay_all and is_adaptive and hour > 1 and not len(retired)
    chosen = Picker(active if is_whole else active[sample(len(active), _REPLAYED_SEGMENTS)])
    excerpt = {t: step for t in sorted(history) if len(step := history[t].among(chosen))}
    calendar, holdout = Holidays(holidays if is_adaptive else ()), Holdout.of(excerpt, config)
    weekend = rest_days(calendar.hidden_in(excerpt), len(chosen), hour)
    blank = RunningStats(hour, weekend, holidays=calendar)
    is_one_pass = is_whole and holdout is not None and max(excerpt) == max(history)
    whole = FitStages(excerpt if is_one_pass else history, segments, config, blank)
    sampled = FitStages(excerpt, len(chosen), config, blank)

    def short_range(factors: Factors, progress: Progress) -> ShortRangeModel | None:
        return whole.short_range(factors, plan.final_samples, progress, locations())

    def whole_network(progress: Progress, has_short_range: bool = is_one_pass) -> Stream:
        factors = whole.factors(_part(progress, 0, 0.4), executor)
        model = short_range(factors, _part(progress, 0.4, 0.6)) if has_short_range else None
        stream = Stream.blank(blank, 0)
        if not is_one_pass:
            stream = whole.backfilled(factors, _part(progress, 0.6, 1))
        predictor = replace(stream.predictor, factors=factors, short_range=model)
        return replace(stream, predictor=predictor)

    def replay(progress: Progress) -> Stream | None:
        stream = holdout.replay(sampled, plan.replay_samples, progress) if holdout else None
        return stream and replace(stream, predictor=pruned(stream.predictor, plan.least_gain))

    share = 0.8 if is_adaptive and not is_one_pass else 1.0
    stream: Stream | None
    if plan.is_side_by_side:
        replayed, stream = side_by_side(replay, whole_network, progress=_part(progress, 0, share))
    else:
        replayed = replay(_part(progress, 0, 0.05))
        is_wanted = bool(replayed and replayed.predictor.short_range)
        stream = whole_network(_part(progress, 0.05, share), is_wanted)
    assert stream is not None
    factors = stream.predictor.factors
    assert factors is not None
    if replayed:
        model = None
        if tried := replayed.predictor.short_range:
            model = stream.predictor.short_range or short_range(factors, _part(progress, share, 1))
            if model and not model.network:
                model = replace(model, inputs=tried.inputs, network=tried.network)
        if is_one_pass:
            journal = Journal(replayed.journal.running)
            stream = replace(replayed, journal=journal, metrics=stream.metrics, pending=())
        learned = replace(replayed.predictor, factors=factors, short_range=model)
        stream = replace(stream, predictor=learned, calibration=replayed.calibration)
    progress(1.0)
    # When only a sample of segments is scored, keep those with no readings from filling it.
    if len(retired) and stream.scored_segments < segments:
        stream = replace(stream, retired=retired)
    stream = stream.update({}, {}, origin=origin)
    if not np.isfinite(stream.forecast(stream.calibration.leads, chosen.segments).speeds).all():
        raise DivergenceError("the new model's forecasts are not finite")
    return stream


def unfitted(
    history: History, *, origin: int, steps_per_hour: int, holidays: tuple[Span, ...] = ()
) -> Stream:
    """A stream that forecasts from the profile and last readings, until there is enough to fit."""
    blank = Stream.blank(RunningStats(steps_per_hour), min([origin, *history]) - 1)
    return blank.with_holidays(holidays).update(history, {}, origin=origin)


def hand_over(new: Stream, old: Stream) -> Stream:
    """Give `new` the scores and pending forecasts of `old`, without reading `old`'s sums."""
    holidays = new.holidays.remembering(old.journal.checkpoint.holidays)
    running = replace(new.journal.running, holidays=holidays)
    new = replace(new, journal=Journal(running), one_step=old.one_step)
    new = replace(new, latest=new.latest and (old.latest or new.latest))
    if new.method != old.method:
        return new
    models = [each.predictor.residual_model for each in (new, old)]
    same_features = len({model and model.features for model in models}) == 1
    pending = old.pending if same_features else ()
    if new.calibration.states != old.calibration.states:
        pending = tuple(replace(each, congestion=None) for each in pending)
    return replace(new, metrics=old.metrics, pending=pending)


def _part(progress: Progress, start: float, stop: float) -> Progress:
    return lambda done: progress(start + (stop - start) * done)
