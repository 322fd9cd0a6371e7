import os
import signal
import socket
import sys
from functools import partial

import dask.config
import httpx
import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

from notmf.factorization.alternating import alternate
from notmf.factorization.hyperparameters import Hyperparameters
from notmf.factorization.spatial import Block
from notmf_service.config import ServerConfig
from notmf_service.errors import InvalidInputError
from notmf_service.fits.dask_blocks import on_dask
from notmf_service.fits.fitting import fit
from notmf_service.fits.schedule import fit_status
from notmf_service.networks import lifecycle
from notmf_service.server import running_service
from notmf_service.settings import NetworkSettings
from tests.service.api.network import Network

pytestmark = pytest.mark.slow

BLOCKS, SWEEPS = 4, 4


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
def executor(client):
    return partial(on_dask, client.scheduler.address)


@pytest.fixture(scope="module")
def solve():
    rng = np.random.default_rng(0)
    speeds = rng.uniform(1, 3, (400, 3)) @ rng.uniform(1, 9, (3, 120))
    speeds *= rng.random(speeds.shape) < 0.4
    parts = map(sparse.csr_array, np.hsplit(speeds, BLOCKS))
    blocks = [Block(part.data, part.indices, part.indptr, part.shape[1]) for part in parts]
    hyper = Hyperparameters(rank=3, order=2, season=24)
    return partial(alternate, blocks, hyper, max_sweeps=SWEEPS, tolerance=0)


@pytest.fixture
def fittable(store, name, post, history):
    """A daily season and three days of readings, which leave a short rehearsal."""
    lifecycle.put(store, name, NetworkSettings(season=24, order=2, rank=2))
    post(history.filter(pl.col("timestamp") < pl.col("timestamp").min() + pl.duration(days=3)))


def assert_same(solution, expected):
    for part in ("w", "x", "a"):
        np.testing.assert_allclose(getattr(solution, part), getattr(expected, part), atol=1e-9)
    np.testing.assert_allclose(solution.stats.gram, expected.stats.gram, atol=1e-9)
    np.testing.assert_allclose(solution.stats.moment, expected.stats.moment, atol=1e-9)


def homes(client):
    """Each copy of a block has a key of its own, so one sent again would show here."""
    return {key: held for key, held in client.who_has().items() if key.startswith("Block")}


def test_blocks_stay_on_their_workers_and_the_fit_matches_one_process(client, executor, solve):
    placed, objectives, expected = [], [], []

    def watch(_, objective):
        placed.append(homes(client))
        objectives.append(objective)

    solution = solve(executor=executor, on_sweep=watch)
    assert_same(solution, solve(on_sweep=lambda _, objective: expected.append(objective)))
    assert objectives == pytest.approx(expected, rel=1e-12)
    assert placed == [placed[0]] * SWEEPS
    holders = sorted(worker for held in placed[0].values() for worker in held)
    assert holders == sorted([*client.nthreads()] * (BLOCKS // 2))


def test_a_server_given_a_scheduler_fits_there_all_but_the_rehearsal(
    client, start_server, name, history
):
    def collected():
        log = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
        return {entry[0] for entry in log if str(entry[0]).startswith("_collect")}

    before, server = collected(), start_server("--scheduler", client.scheduler.address)
    with httpx.Client(base_url=server.url, timeout=120) as http:
        network = Network(http, name).put(model="paper")
        network.upload(history)
        assert network.fit().forecast()["method"] == "paper"
    assert len(collected() - before) == 1


def test_killing_a_worker_moves_only_its_blocks_and_changes_nothing(client, executor, solve):
    victim, pid = client.run(os.getpid).popitem()
    placed = []

    def kill(sweep, _):
        placed.append(homes(client))
        if sweep == 2:
            os.kill(pid, signal.SIGKILL)

    assert_same(solve(executor=executor, on_sweep=kill), solve())
    before, after = placed[0], placed[-1]
    assert len(after) == BLOCKS
    assert {key for key in before if victim not in before[key]} == before.keys() & after.keys()
    assert len(after.keys() - before.keys()) == BLOCKS // 2


def test_an_unreachable_scheduler_fails_the_fit_and_says_so(store, name, fittable):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        fit(store, name, lambda _: None, executor=partial(on_dask, address))
    status = fit_status(store.metadata(name), None)
    assert status.state == "failed"
    assert f"cannot reach the Dask scheduler at {address}" in status.detail


def test_a_cluster_without_workers_is_an_error(solve):
    with (
        local_cluster(0) as cluster,
        dask.config.set({"distributed.comm.timeouts.connect": "0.5s"}),
        pytest.raises(ConnectionError, match="has no workers"),
    ):
        solve(executor=partial(on_dask, cluster.scheduler_address))


def test_the_service_does_not_start_without_the_extra(client, monkeypatch, tmp_path):
    config = ServerConfig(port=0, data_dir=tmp_path, scheduler=client.scheduler.address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InvalidInputError, match="`dask` extra"), running_service(config):
        pass
