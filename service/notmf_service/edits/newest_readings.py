"""Telling the model what the means of its newest steps hide."""

from datetime import datetime, timedelta

import numpy as np

from notmf.backend import CONFIRMING, EMPTY_STEP, WINDOW, LatestReadings, Step, Stream
from notmf_service.edits.edit import EditedSteps
from notmf_service.state.network import State
from notmf_service.steps.averaging import NO_MEANS, Samples, merge
from notmf_service.steps.grid import run_starts


def with_newest_readings(state: State, steps: EditedSteps) -> Stream:
    stream, origin, grid = state.stream, state.meta.origin, state.meta.grid
    assert stream
    assert origin

    def samples_from(start: datetime) -> Samples | None:
        """Of the step that begins then. In a repeated hour, they are those of that pass alone."""
        if not (samples := steps.samples_after(t := grid.step_of(start))):
            return None
        first = round(1000 * start.timestamp()) - t * grid.length_ms
        is_in_pass = (samples.moments >= first) & (samples.moments < first + grid.length_ms)
        return samples if is_in_pass.all() else samples.at(np.flatnonzero(is_in_pass))

    def step_from(start: datetime) -> Step:
        step = steps.after(t := grid.step_of(start))
        if len(grid.starts_of(t)) > 1:
            step = EMPTY_STEP
            if (samples := samples_from(start)) and len(samples.segments):
                averaging = state.meta.settings.averaging
                step = merge(NO_MEANS, None, samples, averaging=averaging)[0].as_step()
        return state.exclusions.applied_to(t, step)

    # The two passes of autumn's repeated hour share their steps. Around that hour the model is
    # shown each pass on its own, in the order in which they came.
    span = (WINDOW + 1) * grid.length + timedelta(hours=1)
    if grid.step_of(origin) - grid.step_of(origin - span) < span // grid.length:
        stream = stream.with_recent([*map(step_from, grid.ending_at(origin, WINDOW + 1))])

    newest = stream.closed[-1], stream.open_step
    if not stream.latest or all(step.ends is None for step in newest):
        return stream
    usable = [
        samples.at(np.flatnonzero(np.isin(samples.segments, step.segments)))
        for start, step in zip(grid.ending_at(origin, 2), newest, strict=True)
        if (samples := samples_from(start))
    ]
    return stream.with_latest_readings(_latest(usable)) if usable else stream


def _latest(steps: list[Samples]) -> LatestReadings:
    """The last few readings of each segment that has more of them than there are steps."""
    segments = np.concatenate([samples.segments for samples in steps])
    order = np.argsort(segments, kind="stable")
    speeds = np.concatenate([samples.hundredths for samples in steps])[order] / np.float32(100)
    first = run_starts(segments[order])
    stop = np.append(first[1:], len(order))[: len(first)]
    is_finer = stop - first > len(steps)
    places = stop[is_finer] + np.arange(-CONFIRMING, 0)[:, None]
    latest = np.where(places >= first[is_finer], speeds[places.clip(0)], np.float32(np.nan))
    return LatestReadings(segments[order][first[is_finer]], latest)
