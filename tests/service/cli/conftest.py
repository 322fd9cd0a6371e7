import os
import sys
from dataclasses import dataclass

import pytest

from notmf_service.cli import main


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def notmf(monkeypatch, capfd):
    """Runs a command in this process, which spares it a second of imports."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["notmf", *map(str, args)])
        with pytest.raises(SystemExit) as ending:
            main()
        stdout, stderr = capfd.readouterr()
        code = ending.value.code
        return (
            Outcome(1, stdout, stderr + code)
            if isinstance(code, str)
            else Outcome(code, stdout, stderr)
        )

    for variable in [name for name in os.environ if name.startswith("NOTMF_")]:
        monkeypatch.delenv(variable)
    return run


@pytest.fixture
def on_network(notmf, server, name):
    """Runs a command against this test's network."""
    return lambda *args: notmf(*args, "--network", name, "--url", server.url)
