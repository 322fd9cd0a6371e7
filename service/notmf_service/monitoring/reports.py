"""How a network is doing: its feed, its congestion, its errors and its anomalies."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime

import numpy as np

from notmf.backend import SCORED_DAYS, SCORED_LEVEL
from notmf_service.forecasts.speeds import REACH, speeds_at, steps_between
from notmf_service.quality import anomalies as log
from notmf_service.schemas import (
    Accuracy,
    Anomalies,
    Anomaly,
    Congestion,
    Coverage,
    Errors,
    LeadAccuracy,
)
from notmf_service.state.details import Box
from notmf_service.state.network import State
from notmf_service.steps.calendar import holiday_names
from notmf_service.store.reader import Reader

_VALUES = "speed", "forecast", "lower", "upper", "score"
_SAMPLED_SEGMENTS = 300


def coverage(name: str, state: State, *, steps: int) -> Coverage:
    (_, origin), grid = state.serving(name), state.meta.grid
    starts = grid.ending_at(origin, steps)
    held = dict(
        zip(state.step_index.steps.tolist(), state.step_index.readings.tolist(), strict=True)
    )
    return Coverage(
        network=name,
        version=state.meta.version,
        segments=len(state.segments),
        timestamps=starts,
        readings=[held.get(grid.step_of(start), 0) for start in starts],
    )


def accuracy(name: str, state: State) -> Accuracy:
    stream, _ = state.serving(name)
    leads = [
        LeadAccuracy(
            lead=score.lead,
            readings=score.readings,
            coverage=score.coverage,
            profile=Errors(**asdict(score.profile)),
            **asdict(score.model),
        )
        for score in stream.accuracy()
    ]
    return Accuracy(
        network=name,
        unit=state.meta.settings.unit,
        method=stream.method,
        version=state.meta.version,
        level=SCORED_LEVEL,
        days=SCORED_DAYS,
        segments=stream.scored_segments,
        leads=leads,
    )


def anomalies(
    name: str,
    state: State,
    *,
    threshold: float,
    limit: int,
    start: datetime | None = None,
    end: datetime | None = None,
    bbox: Box | None = None,
) -> Anomalies:
    """With no range, search the newest step, or the one before for segments yet to report."""
    (stream, origin), grid, held = state.serving(name), state.meta.grid, state.step_index.steps
    if start or end:
        since, until = start or grid.start_of(int(held[0])), end or origin + grid.length
        until = until if end else max(until, grid.aware(since))
        since = since if start else min(since, grid.aware(until))
        steps = np.array(grid.span(held.tolist(), since, until, origin=origin), np.int64)
        rows = state.anomalies.among(steps)
    else:
        steps = np.array([stream.origin])
        rows = state.anomalies.among(steps - 1)
        rows = rows[np.isnan(stream.open_step.at(rows[:, log.SEGMENT]))]
    rows = rows[rows[:, log.SCORE] >= 100 * threshold]
    if stream.origin in steps:
        rows = np.vstack([log.open_anomalies(stream, threshold), rows])
    if bbox:
        rows = rows[
            np.isin(rows[:, log.SEGMENT], state.segments.select(state.in_box(None, bbox))[1])
        ]
    worst = rows[np.argsort(-rows[:, log.SCORE], kind="stable")[:limit]]
    found = [
        Anomaly(
            segment_id=state.segments.ids[segment],
            timestamp=grid.start_of(step),
            **{key: value / 100 for key, value in zip(_VALUES, values, strict=True)},
        )
        for step, segment, *values in worst.tolist()
    ]
    return Anomalies(
        network=name,
        unit=state.meta.settings.unit,
        version=state.meta.version,
        origin=origin,
        level=SCORED_LEVEL,
        total=len(rows),
        anomalies=found,
        feed_shift=state.meta.feed_shift,
    )


def congestion(
    store: Reader,
    name: str,
    state: State,
    start: datetime,
    end: datetime,
    admit: Callable[[int], None],
) -> Congestion:
    """The range is cut to lie between the oldest step and a week past the origin."""
    (stream, origin), meta = state.serving(name), state.meta
    first, last = meta.totals.oldest or origin, origin + REACH
    start, end = meta.grid.ordered(start, end)
    start, end = min(max(start, first), last), min(max(end, first), last + meta.grid.length)
    timestamps = steps_between(name, state, start, end)

    count = len(state.segments)
    numbers = np.random.default_rng(0).choice(count, min(count, _SAMPLED_SEGMENTS), replace=False)
    if not (is_retired := state.retired(numbers)).all():
        numbers = numbers[~is_retired]
    ids = [state.segments.ids[number] for number in numbers.tolist()]
    table = speeds_at(
        store,
        name,
        state,
        timestamps,
        segments=ids,
        unit=None,
        level=None,
        admit=admit,
        admit_work=admit,
        typical=True,
    )
    free_flow = stream.stats(numbers).free_flow().clip(0.01)[:, None].astype(float)
    ratios, typical = (
        (table.columns[key] / free_flow).mean(axis=0).round(3).tolist()
        for key in ("speeds", "typical")
    )
    days = {instant.astimezone(meta.grid.zone).date() for instant in timestamps}
    return Congestion(
        network=name,
        version=meta.version,
        segments=len(ids),
        timestamps=timestamps,
        ratios=ratios,
        typical=typical,
        set_aside=state.count_set_aside(numbers),
        holidays=holiday_names(meta.settings, days),
    )
