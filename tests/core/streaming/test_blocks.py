"""How a fit is cut up, and who runs the parts, do not change its model."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from notmf.config import ModelConfig
from notmf.executor import on_processes
from notmf.streaming.features import running_stats
from notmf.streaming.training import fit
from tests.core.streaming.simulated import bounded_forecast, freeway, history_of, lived

FITTED, ROAD = 8 * 24, np.arange(30)
SPEEDS = freeway(FITTED + 3)
SPEEDS[:8, -40:] = SPEEDS[20:, 50] = np.nan  # Blocks differ in their last and their silent steps.


def forecast(**options):
    history = history_of(SPEEDS[:, :FITTED])
    stream = fit.train(history, ModelConfig(), origin=FITTED - 1, segments=len(ROAD), **options)
    assert stream.predictor.short_range
    return bounded_forecast(lived(stream, SPEEDS[:, FITTED:]), ROAD)


@pytest.fixture
def in_blocks(monkeypatch):
    monkeypatch.setattr(fit, "_WIDEST_BLOCK", 8)


@pytest.mark.parametrize("is_packed", [False, True])
def test_blocks_give_the_forecast_of_one(monkeypatch, is_packed):
    """Each block learns its own prior for a segment's noise, so here that is held still."""
    monkeypatch.setattr("notmf.streaming.features.journal._SCALE_INERTIA", 1e12)
    whole = forecast()
    monkeypatch.setattr(fit, "_WIDEST_BLOCK", 8)
    if is_packed:
        monkeypatch.setattr(running_stats, "_PACKED_FROM", 0)
    assert_allclose(forecast(), whole, atol=0.05)


@pytest.mark.usefixtures("in_blocks")
def test_threads_and_any_number_of_processes_give_the_same_bits():
    shares, on_threads = [], forecast()
    for count in 1, 2:
        found = forecast(cluster=partial(on_processes, count), progress=shares.append)
        assert_array_equal(found, on_threads)
        assert (shares, shares[-1]) == (sorted(shares), 1)
        shares.clear()


def test_a_large_networks_replay_keeps_neighbours_together():
    places = np.random.default_rng(0).permutation(50_000)[:, None].astype(float)
    chosen = np.sort(places[fit._to_replay(np.arange(50_000), places), 0])
    assert 2500 < len(chosen) <= 3100
    assert np.mean(np.diff(chosen) == 1) > 0.95
    assert np.histogram(chosen, 10, (0, 50_000))[0].min() > 150


def test_a_stop_does_not_wait_for_the_tasks():
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), on_processes(1) as executor:
        next(replace(executor, progress=stop).map(time.sleep, [10_000]))
    assert not executor.folder.exists()


UNGUARDED = """
import os, time
from notmf.executor import on_processes
print("started", flush=True)
with on_processes(1) as executor:
    print(next(executor.map(lambda _: os.getpid(), [0])), executor.folder, flush=True)
    next(executor.map(time.sleep, [10_000]))
"""


def test_a_script_needs_no_guard_and_leaves_nothing_when_it_is_killed(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as program:
        assert program.stdout.readline() == "started\n"
        worker, folder = program.stdout.readline().split()
        assert int(worker) not in (program.pid, os.getpid())
        program.kill()
        assert program.stdout.read() == ""  # This ends once the worker has closed the pipe too.
    assert not Path(folder).exists()
