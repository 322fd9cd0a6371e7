import signal
import subprocess
import sys

import pytest

from notmf_service.fits.fitting import request_fit
from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect, key
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from tests.service.outside_redis import eventually
from tests.service.store.test_commits import working

pytestmark = pytest.mark.slow

# The real worker, which meets the kernel's answer to a lack of memory as its fit begins.
DOOMED = """
import logging, os, signal, sys, threading
from notmf_service.fits.worker import log, run_worker
log.setLevel(logging.INFO)
log.addFilter(lambda line: line.msg.startswith("fitting") and os.kill(os.getpid(), signal.SIGKILL))
run_worker(sys.argv[1], threading.Event())
"""


def test_a_fit_that_keeps_killing_workers_is_reported_and_can_be_retried(tmp_path, history):
    with embedded_store(tmp_path) as url, connect(url) as redis:
        store = Store(redis)
        lifecycle.put(store, "town", NetworkSettings(model="paper", season=24, rank=3))
        ingest(store, "town", history.head(900).write_csv().encode(), ReadOptions())

        def status():
            return lifecycle.describe(store, Leases(redis), "town").status.fit

        for _ in range(3):
            worker = subprocess.run([sys.executable, "-c", DOOMED, url], timeout=120)
            assert worker.returncode == -signal.SIGKILL
            assert redis.pexpire(key("town", "lease"), 1)  # Spares the wait for it to lapse.
        with working(url):
            assert eventually(lambda: status().state == "failed")
            assert "3 workers in a row died" in status().detail
            request_fit(store, "town")
            assert eventually(lambda: status().state == "fitted")
