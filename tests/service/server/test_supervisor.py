import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from notmf_service import Client
from notmf_service.store.embedded.server import embedded_store

pytestmark = pytest.mark.slow

NOTMF = [sys.executable, "-m", "notmf_service"]
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="lists processes through /proc")


def living_processes(server):
    """The command line of each process in the server's group, by process id."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.getpgid(int(entry.name)) == server.process.pid:
                found[int(entry.name)] = (entry / "cmdline").read_text()
        except OSError:
            continue
    return {pid: command for pid, command in found.items() if command}


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def test_the_forecast_is_identical_after_kill_9_of_everything(start_server, tmp_path, history):
    first = start_server("--data-dir", tmp_path)
    with Client(first.url) as client:
        client.put_network("town")
        client.post_readings("town", history.tail(15 * 230).head(-30))
        client.fit("town")
        client.post_readings("town", history.tail(30))
        before = client.forecast("town")
    first.kill()
    with Client(start_server(env={"NOTMF_DATA_DIR": str(tmp_path)}).url) as client:
        assert client.get_network("town").status.method != "profile"
        assert client.forecast("town").equals(before)


@needs_proc
@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        pytest.param(os.kill, signal.SIGTERM, 0, id="SIGTERM"),
        pytest.param(os.killpg, signal.SIGINT, 0, id="Ctrl-C"),
        pytest.param(os.kill, signal.SIGKILL, -signal.SIGKILL, id="kill -9"),
    ],
)
def test_no_process_outlives_the_server(start_server, send, number, status):
    server = start_server("--workers", 2)
    assert len(living_processes(server)) >= 5
    send(server.process.pid, number)
    assert server.process.wait(60) == status
    assert eventually(lambda: not living_processes(server))
    assert "Traceback" not in server.log.read_text()


@needs_proc
def test_a_dead_api_process_and_worker_are_replaced(start_server, history):
    server = start_server()
    assert eventually(lambda: "Serving" in server.log.read_text())
    children = [pid for pid, command in living_processes(server).items() if "spawn_main" in command]
    assert len(children) == 2
    for pid in children:
        os.kill(pid, signal.SIGKILL)
    with Client(server.url) as client:
        client.put_network("town")
        client.post_readings("town", history)
        assert client.fit("town").status.fit.state == "fitted"


def test_a_separate_worker_fits_for_a_server_that_has_none(start_server, tmp_path, history):
    with embedded_store(tmp_path) as url:
        server = start_server("--redis-url", url, "--no-fit-worker")
        with Client(server.url) as client:
            client.put_network("town")
            client.post_readings("town", history)
            assert client.fit("town", wait=False).status.fit.state == "queued"
            with subprocess.Popen([*NOTMF, "worker", "--redis-url", url]) as worker:
                try:
                    assert client.fit("town").status.fit.state == "fitted"
                finally:
                    worker.terminate()
    assert worker.returncode == 0


def test_a_second_server_on_one_directory_is_refused(server):
    in_use = server.log.parent / "notmf-data"
    command = [*NOTMF, "serve", "--port", "0", "--data-dir", in_use]
    second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert second.returncode == 1
    assert second.stderr.startswith(f"Error: Another server is using {in_use}")
    assert httpx.get(f"{server.url}/readyz").is_success


def test_a_taken_port_is_named_before_anything_is_created(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        command = [*NOTMF, "serve", "--port", str(port)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert result.returncode == 1
    assert result.stderr.startswith(f"Error: Port {port} is in use")
    assert not any(tmp_path.iterdir())
