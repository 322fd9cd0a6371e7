"""The manual's real networks, placed on a grid and streamed as the service would."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from notmf.config import ModelConfig
from notmf.readings import EMPTY_STEP, Step
from notmf.streaming.models.blending import CANDIDATES
from notmf.streaming.training.fit import hand_over, train, unfitted
from notmf_service.settings import NetworkSettings
from notmf_service.steps.averaging import step_means
from notmf_service.steps.grid import Grid
from notmf_service.steps.screening import epoch_milliseconds

DIRECTORY = Path(os.environ.get("NOTMF_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

TEST_STARTS = {
    "aarhus": datetime(2014, 9, 24, tzinfo=UTC),
    "aarhus_thinned": datetime(2014, 9, 24, tzinfo=UTC),
    "berlin": datetime(2023, 11, 6, tzinfo=UTC),
    "telraam": datetime(2024, 12, 3, 4, tzinfo=UTC),
    "pems_i5": datetime(2018, 11, 26, 5, 40, tzinfo=UTC),
    "pems_i5_thinned": datetime(2018, 11, 26, 5, 40, tzinfo=UTC),
    "los_loop": datetime(2012, 3, 6, 22, 20, tzinfo=UTC),
    "aarhus_5min": datetime(2014, 9, 24, tzinfo=UTC),
}
_ZONES = {
    "aarhus": "Europe/Copenhagen",
    "pems": "America/Los_Angeles",
    "los": "America/Los_Angeles",
    "sf": "America/Los_Angeles",
}


@dataclass(frozen=True)
class RealNetwork:
    grid: Grid
    history: dict[int, Step]
    segments: int
    config: ModelConfig

    def before(self, step):
        return {t: readings for t, readings in self.history.items() if t < step}

    def speeds(self, steps):
        """Steps x segments, with NaN for missing."""
        everyone = np.arange(self.segments)
        return np.array([self.history.get(t, EMPTY_STEP).at(everyone) for t in steps])


def load(name, step_minutes=60):
    """Segments are numbered as they appear, so that no early step knows of a later segment."""
    timezone = _ZONES.get(name.partition("_")[0], "Europe/Berlin")
    grid = Grid.of(NetworkSettings(timezone=timezone, step_minutes=step_minutes))
    rows = pl.read_parquet(DIRECTORY / f"{name}.parquet").cast({"segment_id": pl.String})
    rows = rows.sort("timestamp", "segment_id")
    ids = rows["segment_id"].unique(maintain_order=True)
    segments = rows["segment_id"].cast(pl.Enum(ids)).to_physical().to_numpy().astype(np.int32)
    instants = epoch_milliseconds(rows)
    history = step_means(grid, instants, segments, rows["speed"].to_numpy())
    return RealNetwork(grid, history, len(ids), ModelConfig(steps_per_hour=60 // step_minutes))


def roll(network, steps, config=None, holidays=()):
    """Fit once on all that came before `steps`, and yield the stream just before each of them."""
    history, config = network.before(steps[0]), config or network.config
    stream = train(
        history, config, origin=steps[0] - 1, segments=network.segments, holidays=holidays
    )
    for t in steps:
        yield stream
        stream = stream.update({t: network.history.get(t, EMPTY_STEP)}, {}, origin=t)


def stream_through(network, stop=None):
    """From the first reading, with refits: each origin's stream, and any that it just replaced."""
    history, config, first = network.history, network.config, min(network.history)
    hour = config.steps_per_hour
    stream, due = unfitted({first: history[first]}, origin=first, steps_per_hour=hour), first
    for t in range(first + 1, stop or max(history)):
        stream, old = stream.update({t: history.get(t, EMPTY_STEP)}, {}, origin=t), None
        if t >= due:
            kept = sorted(network.before(t + 1))[-config.kept_steps :]
            if (length := config.history_length(np.array(kept))) >= config.needed_steps:
                window = {k: history[k] for k in kept}
                fitted = train(window, config, origin=t, segments=stream.segments)
                stream, old, due = hand_over(fitted, stream), stream, t + config.refit_after(length)
        yield stream, old


def parts(stream, leads):
    """The forecast with some of its parts left out, each as leads x segments.

    The blend learns from every candidate whatever its weight, so one run gives them all.
    """
    plan, stats = stream.plan(leads), stream.stats(np.arange(stream.segments))
    base, baseline = plan.base(stats, plan.inputs(stats))
    candidates = plan.candidates(stats, base, baseline)
    without = stream.predictor.blend.without("short_range").weights(leads)
    return {
        "residual model alone": base,
        "without the short-range model": base + np.einsum("cl,cln->ln", without, candidates),
        "short-range model alone": base + candidates[CANDIDATES.index("short_range")],
    }
