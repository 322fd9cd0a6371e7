"""Standard output for commands whose results go down a pipe."""

import os
import sys

import typer


def emit(content: bytes) -> None:
    """Write it all, or end the command quietly if the reader has had enough, as `head` does."""
    unwritten = memoryview(content)
    try:
        while unwritten:
            unwritten = unwritten[os.write(sys.stdout.fileno(), unwritten) :]
    except BrokenPipeError:
        raise typer.Exit from None
