"""`notmf serve`, its fit worker and its durable store, and the bare route beside them."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic, sleep
from typing import Any, TypeVar
from unittest.mock import patch

from benchmarks.scale.wire import HOST, ask, request
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.leases import Leases

T = TypeVar("T")

Source = Sequence[str]
"""Directories to import another release from. With none, it is this one."""

_START_SECONDS, _STOP_SECONDS = 60, 10


@dataclass(frozen=True)
class Service:
    port: int
    redis_url: str
    redis: Any
    server_pid: int
    worker_pid: int

    @property
    def api_pid(self) -> int:
        children = Path(f"/proc/{self.server_pid}/task/{self.server_pid}/children").read_text()
        commands = {int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in children.split()}
        return next(pid for pid, command in commands.items() if "spawn_main" in command)


@contextmanager
def running_service(source: Source = (), worker_flags: Sequence[str] = ()) -> Iterator[Service]:
    """The worker is started apart from the server, so that its memory can be read."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(TemporaryDirectory(prefix="notmf-benchmark-")))
        url = stack.enter_context(embedded_store(directory / "data"))
        redis, port = stack.enter_context(connect(url)), _free_port()
        log = directory / "service.log"

        def start(*arguments: object) -> int:
            return stack.enter_context(
                _running(log, "notmf_service", *arguments, "--redis-url", url, source=source)
            )

        server = start("serve", "--host", HOST, "--port", port, "--no-fit-worker")
        worker = start("worker", *worker_flags)
        _await(lambda: Leases(redis).has_worker() and ask(port, request("GET", "/readyz")), log)
        yield Service(port, url, redis, server, worker)


@contextmanager
def running_bare_route(body: bytes) -> Iterator[int]:
    """Yield its port."""
    with TemporaryDirectory(prefix="notmf-benchmark-") as directory:
        file, log, port = Path(directory, "body"), Path(directory, "bare.log"), _free_port()
        file.write_bytes(body)
        with _running(log, "benchmarks.scale.bare", HOST, port, file):
            _await(lambda: ask(port, request("GET", "/v1/networks/any/forecast")) == body, log)
            yield port


def in_fresh_process(run: Callable[..., T], *arguments: object, source: Source = ()) -> T:
    """Its peak memory is then its own, and all of it is returned."""
    inherited = patch.object(sys, "path", [*source, *sys.path])
    with inherited, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(run, *arguments).result()


@contextmanager
def _running(log: Path, module: str, *arguments: object, source: Source = ()) -> Iterator[int]:
    """Yield the id of a process that has the default settings, whatever the shell's are."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NOTMF_")}
    if source:
        env |= {"PYTHONPATH": os.pathsep.join(source), "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with log.open("ab") as output:
        process = subprocess.Popen(command, env=env, stdout=output, stderr=output)
    try:
        yield process.pid
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_SECONDS)
        process.kill()
        process.wait()


def _await(is_ready: Callable[[], object], log: Path) -> None:
    deadline = monotonic() + _START_SECONDS
    while monotonic() < deadline:
        with suppress(ConnectionError):
            if is_ready():
                return
        sleep(0.1)
    sys.exit(f"A process did not start:\n{log.read_text()}")


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])
