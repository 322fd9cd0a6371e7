"""A fitted `Stream` from a history: a fit of all segments, plus weights from a holdout replay."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from notmf.arrays import Bools, Floats, Ints, Picker
from notmf.blocks import Blocks
from notmf.config import ModelConfig
from notmf.errors import DivergenceError
from notmf.executor import Executor, Progress, on_processes, on_threads
from notmf.readings import History
from notmf.streaming.features.baselines import rest_days
from notmf.streaming.features.holidays import Holidays, Span
from notmf.streaming.features.journal import Journal
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.scoring.evaluation import sample
from notmf.streaming.stream import Stream
from notmf.streaming.training.holdout import replay
from notmf.streaming.training.neighbours import close_groups
from notmf.streaming.training.stages import FitStages
from notmf.threads import one_blas_thread

Cluster = Callable[[], AbstractContextManager[Executor]]

_REPLAYED_SEGMENTS, _REPLAYED_TOGETHER = 3000, 64
_WIDEST_BLOCK, _READINGS_IN_A_BLOCK = 25_000, 20_000_000
# Processes take a second to start. A step costs as much as so many segments more would.
_PROCESSES_FROM_CELLS, _COST_OF_A_STEP = 10_000_000, 5000
_MOST_PASSES = {"adaptive": 15, "paper": 55}  # Progress is counted in passes over the blocks.


@one_blas_thread()
def train(
    history: History,
    config: ModelConfig,
    *,
    origin: int,
    segments: int,
    holidays: tuple[Span, ...] = (),
    locations: Floats | None = None,
    progress: Progress = lambda _: None,
    cluster: Cluster | None = None,
) -> Stream:
    """`locations` may give coordinates for each segment, to guide the search for neighbours.

    It runs on this machine's cores, unless it is given a `cluster`.
    """
    config = config.for_history(config.history_length(np.array(sorted(history))))
    hour, is_adaptive = config.steps_per_hour, config.model == "adaptive"
    is_active = _has_readings(history, segments) if is_adaptive else np.full(segments, True)
    # Feeds tend to list a road in order, so a segment's number can stand in for its place.
    places = np.arange(segments)[:, None].astype(float) if locations is None else locations
    chosen = Picker(_to_replay(np.flatnonzero(is_active), places))
    excerpt = {t: step for t in sorted(history) if len(step := history[t].among(chosen))}
    calendar = Holidays(holidays if is_adaptive else ())
    weekend = rest_days(calendar.hidden_in(excerpt), len(chosen), hour)
    blank = RunningStats(hour, weekend, holidays=calendar)

    readings_each = max(sum(map(len, excerpt.values())) // max(len(chosen), 1), 1)
    widest = min(_WIDEST_BLOCK, _READINGS_IN_A_BLOCK // readings_each)
    is_small = len(history) * (segments + _COST_OF_A_STEP) < _PROCESSES_FROM_CELLS
    local = on_threads() if is_small else on_processes(2 * segments // widest + 2)
    with cluster() if cluster else local as executor:
        executor.progress = lambda passes: progress(min(passes / _MOST_PASSES[config.model], 1))
        # The replay goes on beside the sweeps, and the network's training beside the statistics.
        replays = executor.map(partial(replay, config, blank, places[chosen.segments]), [excerpt])
        blocks = Blocks.of(history, segments, executor, widest)
        stages = FitStages(history, blocks, config, blank, places)
        factors, learned = stages.factors(), next(replays)
        training = stages.short_range(factors) if learned and learned[0].short_range else None
        stream = stages.stream(factors)
        if learned:
            predictor = replace(learned[0], factors=factors, short_range=training and training())
            stream = replace(stream, predictor=predictor, calibration=learned[1])
    progress(1.0)

    # When only a sample of segments is scored, keep those with no readings from filling it.
    if not is_active.all() and stream.scored_segments < segments:
        stream = replace(stream, retired=np.flatnonzero(~is_active))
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


def _has_readings(history: History, segments: int) -> Bools:
    found = np.zeros(segments, np.bool_)
    for t in sorted(history, reverse=True):
        if found.all():
            break
        found[history[t].segments] = True
    return found


def _to_replay(segments: Ints, places: Floats) -> Ints:
    """All of them or a sample, which is drawn in groups so that a segment keeps its neighbours."""
    groups = list(close_groups(segments, places, _REPLAYED_TOGETHER))
    drawn = sample(len(groups), len(groups) * _REPLAYED_SEGMENTS // max(len(segments), 1))
    return np.sort(np.concatenate([groups[number] for number in drawn]))
