"""The manual's examples run as they are written, but for their ports and one made-up host."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import osmium
import polars as pl
import pytest

from tests.prerequisites import require_program
from tests.service.outside_redis import free_port
from tests.test_manual import PAGES, ROOT

pytestmark = pytest.mark.slow

TUTORIAL = ROOT / "docs/tutorial.md"
# A reader leaves some examples running in another terminal, and waits until they are ready.
PREAMBLE = """
curl() { command curl --silent --show-error --fail-with-body "$@"; }
await() { for _ in {1..300}; do "$@" >/dev/null 2>&1 && return; sleep 0.2; done; return 1; }
serve() {
  if [[ $server ]]; then kill $server; wait $server || true; fi
  notmf serve & server=$!
  await curl localhost:8000/readyz
}
"""
# What a page tells the reader to do after its last example, and what they should then see.
ENDINGS = {
    "tutorial.md": "curl localhost:8000/v1/networks/town/alerts | grep congestion",
    "get-alerts.md": "{jam}\nawait grep 'alert.opened.*congestion' received",
}


def examples(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL)


def script(page):
    blocks = examples(page)
    lines = [PREAMBLE, "" if "notmf serve\n" in blocks[0][1] else "serve"]
    for language, code in blocks:
        if language == "python":
            background = " > received &" if "serve_forever" in code else ""
            code = f"python - <<'END'{background}\n{code}END"
        code = re.sub(r"(?m)^notmf serve$", "serve", code)
        feed = r"\1 &\nawait curl localhost:8000/v1/networks/\2/forecast"
        code = re.sub(r"(?m)^(notmf feed .*--network (\S+).*)$", feed, code)
        lines.append(code.replace("| head -3", "| sed -n 1,3p"))  # which pipefail would object to
    return "\n".join([*lines, ENDINGS.get(page.name, "").format(jam=examples(TUTORIAL)[-1][1])])


@contextmanager
def publisher(directory):
    handler = partial(SimpleHTTPRequestHandler, directory=directory)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def run(page, directory):
    for program in "bash", "curl", "openssl":
        require_program(program)
    port, log = str(free_port()), directory / "log"
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NOTMF_")}
    environment |= {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "NOTMF_PORT": port,
        "NOTMF_URL": f"http://127.0.0.1:{port}",
    }
    with publisher(directory) as url, log.open("wb") as output:
        code = script(page).replace(":8000", f":{port}").replace("9000", str(free_port()))
        code = code.replace("https://traffic.example.org", url) + "\nkill $server; wait $server"
        shell = subprocess.Popen(
            ["bash", "-exo", "pipefail", "-c", code],
            cwd=directory,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            assert shell.wait(300) == 0, log.read_text()[-3000:]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            shell.wait()


@pytest.fixture(scope="session")
def after_the_tutorial(tmp_path_factory):
    """The reader's folder, with the tutorial's network. Its files stand in for their own."""
    run(TUTORIAL, directory := tmp_path_factory.mktemp("tutorial"))
    shutil.copy(directory / "city/readings.csv", directory / "speeds.csv")
    shutil.copy(directory / "city/streets.csv", directory / "roads.csv")
    shutil.copy(directory / "city/pings.csv", directory)
    write_map(pl.read_csv(directory / "roads.csv"), directory / "city.osm.pbf")
    return directory


def write_map(streets, file):
    """Each two rows are the directions of one street."""
    ends = streets["start_lon", "start_lat", "end_lon", "end_lat"].to_numpy()[::2]
    places, nodes = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    with osmium.SimpleWriter(file) as writer:
        for number, place in enumerate(places.tolist(), start=1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=tuple(place)))
        for number, pair in enumerate((nodes.reshape(-1, 2) + 1).tolist(), start=1):
            tags = {"highway": "residential"}
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=pair, tags=tags))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_the_tutorial_and_then_each_page_runs(page, after_the_tutorial, tmp_path):
    run(page, shutil.copytree(after_the_tutorial, tmp_path / "reader"))
