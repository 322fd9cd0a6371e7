import os
import signal
import socket
import sys
import threading
import time
from dataclasses import replace
from functools import partial

import dask.config
import httpx
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster

from notmf_service.config import ServerConfig
from notmf_service.errors import InvalidInputError
from notmf_service.fits.dask_executor import on_dask
from notmf_service.fits.fitting import fit
from notmf_service.fits.schedule import fit_status
from notmf_service.networks import lifecycle
from notmf_service.server import running_service
from notmf_service.settings import NetworkSettings
from tests.core.streaming.test_blocks import forecast
from tests.service.api.network import Network

pytestmark = pytest.mark.slow

BLOCKS = 4


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def cluster(client):
    return partial(on_dask, client.scheduler.address)


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setattr("notmf.streaming.training.fit._WIDEST_BLOCK", 8)
    return forecast


@pytest.fixture
def fittable(store, name, post, history):
    """A daily season and three days of readings, which leave a short holdout."""
    lifecycle.put(store, name, NetworkSettings(season=24, order=2, rank=2))
    post(history.filter(pl.col("timestamp") < pl.col("timestamp").min() + pl.duration(days=3)))


def homes(client):
    """Each copy of a block has a key of its own, so one that was sent again would show here."""
    sizes = client.nbytes(summary=False)
    held = client.who_has().items()
    return {key: at for key, at in held if key.startswith("bytes") and sizes.get(key, 0) < 2**20}


def test_workers_hold_the_blocks_and_the_fit_matches_one_process(client, cluster, solve):
    placed = {}
    found = solve(cluster=cluster, progress=lambda _: placed.update(homes(client)))
    np.testing.assert_array_equal(found, solve())
    assert len(placed) == BLOCKS
    assert {worker for held in placed.values() for worker in held} == client.nthreads().keys()


def test_a_server_given_a_scheduler_fits_there(client, start_server, name, history):
    def collected():
        log = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
        return {entry[0] for entry in log if str(entry[0]).startswith("_run")}

    before, server = collected(), start_server("--scheduler", client.scheduler.address)
    with httpx.Client(base_url=server.url, timeout=120) as http:
        network = Network(http, name).put(model="paper")
        network.upload(history)
        assert network.fit().forecast()["method"] == "paper"
    assert len(collected() - before) > 3


def test_killing_a_worker_costs_a_retry_and_changes_nothing(client, cluster, solve):
    pids, placed = list(client.run(os.getpid).values()), {}

    def kill(share):
        placed.update(homes(client))
        if share > 0.2 and len(pids) == 2:
            os.kill(pids.pop(), signal.SIGKILL)

    np.testing.assert_array_equal(solve(cluster=cluster, progress=kill), solve())
    assert len(pids) == 1
    assert BLOCKS <= len(placed) < 2 * BLOCKS


def test_a_stop_leaves_no_thread_waiting_and_reports_no_loss(cluster, caplog):
    def stop(_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), cluster() as executor:
        next(replace(executor, progress=stop).map(time.sleep, [2] * 4))
    waiting = [t for t in set(threading.enumerate()) - before if t.name.startswith("ThreadPool")]
    for thread in waiting:
        thread.join(60)
    assert not any(thread.is_alive() for thread in waiting)
    assert "was lost" not in caplog.text


def test_an_unreachable_scheduler_fails_the_fit_and_says_so(store, name, fittable):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        fit(store, name, lambda _: None, cluster=partial(on_dask, address))
    status = fit_status(store.metadata(name), None)
    assert status.state == "failed"
    assert f"cannot reach the Dask scheduler at {address}" in status.detail


def test_a_cluster_without_workers_is_an_error(solve):
    with (
        local_cluster(0) as cluster,
        dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        pytest.raises(ConnectionError, match="has no workers"),
    ):
        solve(cluster=partial(on_dask, cluster.scheduler_address))


def test_the_service_does_not_start_without_the_extra(client, monkeypatch, tmp_path):
    config = ServerConfig(port=0, data_dir=tmp_path, scheduler=client.scheduler.address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InvalidInputError, match="`dask` extra"), running_service(config):
        pass
