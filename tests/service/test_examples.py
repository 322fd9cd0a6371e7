"""The README's and the walkthrough's examples, as written but for the server's port."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.prerequisites import require_program

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/walkthrough.md"])
def test_every_example_runs(page, server, http, tmp_path):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    examples = [(language, code) for language, code in blocks if not code.startswith("make ")]
    runners = {"sh": [require_program("bash"), "-eo", "pipefail"], "python": [sys.executable]}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "NOTMF_URL": server.url}
    if any("curl" in code for _, code in examples):
        require_program("curl")
    try:
        for language, code in examples:
            code = code.replace("localhost:8000", server.url.removeprefix("http://"))
            command = [*runners[language], "-c", code]
            ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
            assert ran.returncode == 0, ran.stderr.decode()
            assert ran.stdout
            assert b'"detail"' not in ran.stdout  # curl prints a refusal, and exits with 0
        assert http.get("/v1/networks/town").json()["status"]["method"] == "adaptive"
    finally:
        http.delete("/v1/networks/town")
