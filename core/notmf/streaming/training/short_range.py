"""Fitting the short-range model: its profile, then each segment's neighbours, then the network."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, gaussian_filter1d

from notmf.arrays import Floats, Ints, Picker, zero_for_nan
from notmf.blocks import Block, Blocks
from notmf.factorization.spatial import Readings, as_matrices, dense, in_slices
from notmf.readings import EMPTY_STEP, History
from notmf.streaming.features.short_range import LEADS, PROFILE_UNIT, WINDOW, Panel, shares
from notmf.streaming.models.perceptron import Perceptron
from notmf.streaming.models.short_range import Regressor, ShortRangeModel
from notmf.streaming.scoring.evaluation import sample
from notmf.streaming.training.neighbours import LEADING, MISSING, SIMILAR, find_neighbours

_SAMPLES = 300_000
_MOST_DAYS = 42
_ROWS_AT_ONCE = 10_000
_PANEL_CELLS, _COLUMNS_AT_ONCE = 20_000_000, 200
_RESIDUAL_BYTES = 500_000_000  # With fewer steps to compare, more neighbours are picked by chance.
_THINNED_ROWS = 0.06
_SMOOTHING_MINUTES = 10
_POOLED_DAYS, _WEEKDAY_DAYS = 1.6, 6  # how many days of readings a coarser profile counts for
_RESIDUAL_UNIT = 0.01

Learner = Callable[[Floats, Floats, Floats, Floats], Regressor]
"""A function with the arguments of `Perceptron.fit`. The backtest passes in another one."""


@dataclass(frozen=True)
class _Calendar:
    """A history's days, in full. Arrays by day are (days, steps of the day, segments)."""

    days: Ints
    day: int
    rest_days: tuple[int, ...]

    @property
    def steps(self) -> Ints:
        return (self.days[:, None] * self.day + np.arange(self.day)).ravel()

    def profiles(self, speeds: Floats, *, leave_out: bool) -> tuple[Floats, Floats]:
        """Two profiles: one by weekday, and one that pools all days.

        With `leave_out`, each day of the history gets its own pair, made without its readings. A
        time of day is shrunk toward the hours around it, a type of day toward that, and a weekday
        toward its type.
        """
        seen = ~np.isnan(by_day := speeds.reshape(len(self.days), self.day, -1))
        sums = np.array([seen, np.where(seen, by_day, 0)], np.float32)
        count, total = sums.sum(axis=(1, 2))
        width = _SMOOTHING_MINUTES * self.day / 1440
        reach = np.arange(-int(3 * width), int(3 * width) + 1)
        kernel = np.exp(-0.5 * np.square(reach / width))
        by_weekday = np.stack([sums[:, self.days % 7 == d].sum(axis=1) for d in range(7)], axis=1)
        by_weekday = convolve1d(by_weekday, kernel, axis=2, mode="nearest")
        own = convolve1d(sums, kernel, axis=2, mode="nearest") if leave_out else 0
        weekdays = self.days % 7 if leave_out else np.arange(7)

        def shrunk(sums: Floats, prior: Floats, days: float) -> Floats:
            strength = days * float(kernel.sum())
            mean: Floats = (sums[1] + strength * prior) / (sums[0] + strength)
            return mean

        resting = np.isin(np.arange(7), self.rest_days)
        by_type = np.stack(
            [by_weekday[:, kind].sum(axis=1) for kind in (~resting, resting)], axis=1
        )
        any_day = by_weekday.sum(axis=1, keepdims=True) - own
        around = gaussian_filter1d(any_day, self.day / 24, axis=2, mode="wrap")
        daily = shrunk(any_day, shrunk(around, total / count.clip(1), 0.03), _POOLED_DAYS)
        pooled = shrunk(by_type[:, resting[weekdays].astype(int)] - own, daily, _POOLED_DAYS)
        return shrunk(by_weekday[:, weekdays] - own, pooled, _WEEKDAY_DAYS), daily


def fit_short_range(
    history: History,
    blocks: Blocks[Block],
    *,
    day: int,
    rest_days: tuple[int, ...],
    embeddings: Sequence[Floats],
    holidays: Container[int] = (),
    learner: Learner = Perceptron.fit,
) -> Callable[[], ShortRangeModel]:
    """The network trains in the background. The function that is returned waits for it."""
    calendar = _Calendar(np.unique(np.array(list(history)) // day)[-_MOST_DAYS:], day, rest_days)
    steps, executor = calendar.steps, blocks.executor
    held = int(steps.searchsorted(max(history), "right"))
    compared = slice(max(held - _RESIDUAL_BYTES // blocks.segments, 0), held)
    parts = as_matrices(blocks, steps, holidays).map(partial(_described, calendar, compared))
    free_flow, profile, noise, residuals = _side_by_side(parts)
    lead = max(day // 96, 1)  # a quarter of an hour
    neighbours, strengths = find_neighbours(residuals.T, lead, embeddings, executor)
    del residuals  # to make room for the panel

    # The network learns from as many segments as fit in a panel, with their neighbours.
    columns, active = _PANEL_CELLS // len(steps), np.flatnonzero(free_flow)
    most = columns if len(active) <= columns else columns // (1 + LEADING + SIMILAR)
    chosen = active[sample(len(active), most)] if len(active) else np.zeros(1, np.intp)
    involved, places = np.unique(np.vstack([chosen, neighbours[:, chosen]]), return_inverse=True)
    pick = Picker(involved)
    excerpt = {t: history[t].among(pick) for t in history if t >= steps[0] and t not in holidays}
    panel = _panel(excerpt, calendar, free_flow[involved], noise[:, involved])
    weights = np.square(free_flow[chosen])  # so that errors count in speed, as RMSE counts them
    task = partial(_trained, learner, held, places, strengths[:, chosen], weights)
    training = executor.map(task, [panel])
    tables = free_flow, tuple(profile), noise, neighbours, strengths, rest_days
    return lambda: ShortRangeModel(*tables, *next(training))


def _described(calendar: _Calendar, latest: slice, y: Readings) -> list[NDArray[Any]]:
    """The segments' free flow, profiles and noise, and their `latest` residuals."""
    parts: list[list[NDArray[Any]]] = []
    for _, some in in_slices(y):
        weekly, daily = calendar.profiles(speeds := dense(some).astype(np.float32), leave_out=False)
        free_flow = np.percentile(daily[0], 85, axis=0).astype(np.float32)
        unit = np.where(free_flow > 0, free_flow, 1)
        usual = weekly[calendar.days % 7].reshape(speeds.shape)
        residuals = ((speeds[latest] - usual[latest]) / unit).clip(-1, 1)
        coarse = np.nan_to_num(np.rint(residuals / _RESIDUAL_UNIT), nan=MISSING).astype(np.int8)
        profile = _bytes(np.vstack([weekly, daily]) / unit)
        parts.append([free_flow, profile, _noise(residuals), coarse])
    return _side_by_side(parts)


def _side_by_side(parts: Iterable[list[NDArray[Any]]]) -> list[NDArray[Any]]:
    return [np.concatenate(tables, axis=-1) for tables in zip(*parts, strict=True)]


def _bytes(profile: Floats) -> NDArray[np.uint8]:
    return np.asarray(np.rint(profile / PROFILE_UNIT).clip(0, 255), np.uint8)


def _noise(residuals: Floats) -> Floats:
    seen, values = ~np.isnan(residuals), zero_for_nan(residuals)
    variance = np.square(values).sum(0) / seen.sum(0).clip(1) + 1e-5
    covariance = (values[1:] * values[:-1]).sum(0) / ((seen[1:] & seen[:-1]).sum(0) + 20)
    return np.array([np.sqrt(variance), covariance / variance], np.float32)


def _panel(history: History, calendar: _Calendar, free_flow: Floats, noise: Floats) -> Panel:
    """Each day's profile leaves that day out, or the network would learn to trust it too far."""
    steps, everyone = calendar.steps, Picker(np.arange(len(free_flow)))
    speeds, ends = shares([history.get(t, EMPTY_STEP) for t in steps.tolist()], everyone, free_flow)
    weekly, daily = np.empty((2, *speeds.shape), np.uint8)
    for first in range(0, len(free_flow), _COLUMNS_AT_ONCE):
        some = np.s_[:, first : first + _COLUMNS_AT_ONCE]
        profiles = calendar.profiles(speeds[some], leave_out=True)
        weekly[some], daily[some] = (_bytes(each).reshape(len(steps), -1) for each in profiles)
    day, resting = calendar.day, np.isin(steps // calendar.day % 7, calendar.rest_days)
    return Panel(speeds, ends, weekly, daily, steps % day / day, resting, noise)


def _trained(
    learner: Learner, held: int, places: Ints, strengths: Floats, weights: Floats, panel: Panel
) -> tuple[tuple[str, ...], Regressor]:
    """`places` has a column for each segment to train on: its own column, and its neighbours'."""
    rng, count = np.random.default_rng(0), min(_SAMPLES, held * places.shape[1])
    last_origin = max(min(held - 1, len(panel.speeds) - LEADS), WINDOW)
    samples: list[Floats] = []
    for first in range(0, count, _ROWS_AT_ONCE):
        size = min(count - first, _ROWS_AT_ONCE)
        origins = rng.integers(WINDOW - 1, last_origin, size)
        which = rng.integers(places.shape[1], size=size)
        # A history with no gaps would not teach it what to do in an outage.
        hidden = rng.random((WINDOW, size)) < rng.random(size) * (rng.random(size) < _THINNED_ROWS)
        neighbours = panel.as_neighbours(origins, places[1:, which], hidden)
        rows = panel.rows(origins, places[0, which], neighbours, strengths[:, which], hidden)
        truth = panel.speeds[origins + np.arange(1, LEADS + 1)[:, None], places[0, which]]
        names, weight = tuple(rows.inputs), ~np.isnan(truth) * weights[which]
        parts = rows.stacked(names), rows.terms, zero_for_nan(truth - rows.level), weight
        samples = samples or [np.empty((*part.shape[:-1], count), np.float32) for part in parts]
        for whole, part in zip(samples, parts, strict=True):
            whole[..., first : first + size] = part
    inputs, terms, targets, weight = samples
    # Scale the weights so that every lead counts equally.
    weight /= (weight * np.square(targets)).mean(axis=1, keepdims=True) + 1e-9
    return names, learner(inputs, terms, targets, weight)
