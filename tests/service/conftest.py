"""Real stores and real server processes."""

import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import pytest

from notmf_service import Client
from notmf_service.store.embedded.server import embedded_store
from tests.service.outside_redis import free_port

TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class Server:
    url: str
    process: subprocess.Popen
    log: Path

    def kill(self):
        """kill -9 the whole service: supervisor, API, worker and store."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def stop(self):
        """Stop it as an init system would, and return its exit status."""
        self.process.terminate()
        return self.process.wait(TIMEOUT_SECONDS)

    def await_ready(self):
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if httpx.get(f"{self.url}/readyz").is_success:
                    return
            time.sleep(0.05)
        pytest.fail(f"the server did not become ready:\n{self.log.read_text()}")


@contextmanager
def running_server(directory, *args, env=None, command="serve", port=None):
    port = port or free_port()
    log = directory / f"server-{port}.log"
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NOTMF_")}
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "notmf_service", command, "--port", str(port), *map(str, args)],
            cwd=directory,
            env=inherited | (env or {}),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    server = Server(f"http://127.0.0.1:{port}", process, log)
    try:
        server.await_ready()
        yield server
    finally:
        with suppress(subprocess.TimeoutExpired):
            server.stop()
        server.kill()


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with embedded_store(tmp_path_factory.mktemp("store")) as url:
        yield url


@pytest.fixture
def start_server(tmp_path_factory):
    """Starts `notmf serve ARGS`. Each server has data of its own unless ARGS say otherwise."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            running_server(tmp_path_factory.mktemp("server"), *args, **options)
        )


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("server")) as shared:
        yield shared


@pytest.fixture(scope="session")
def http(server):
    with httpx.Client(base_url=server.url, timeout=TIMEOUT_SECONDS) as client:
        yield client


@pytest.fixture
def name():
    """A network name that no other test uses."""
    return f"net-{uuid.uuid4().hex[:12]}"


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture(scope="session")
def history():
    """Three weeks of hourly readings on twelve segments, a fifth of them missing."""
    rng = np.random.default_rng(0)
    hours, segments = np.nonzero(rng.random((3 * 168, 12)) < 0.8)
    speeds = 40 + segments + 8 * np.sin(2 * np.pi * hours / 24) + rng.normal(size=len(hours))
    starts = np.datetime64("2024-01-01", "us") + hours.astype("timedelta64[h]")
    return pl.DataFrame(
        {
            "segment_id": [f"{segment:03}" for segment in segments],
            "timestamp": pl.Series(starts).dt.replace_time_zone("UTC"),
            "speed": speeds.round(1),
        }
    )
