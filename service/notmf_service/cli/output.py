"""What commands write: results down a pipe, and progress on a terminal."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import typer


def emit(content: bytes) -> None:
    """Write it all, or end the command quietly if the reader has had enough, as `head` does."""
    unwritten = memoryview(content)
    try:
        while unwritten:
            unwritten = unwritten[os.write(sys.stdout.fileno(), unwritten) :]
    except BrokenPipeError:
        raise typer.Exit from None


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is of names, and the others are aligned as numbers are."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    numbers = (Column(heading, justify="right") for heading in headings[1:])
    table = Table(Column(headings[0], overflow="fold"), *numbers, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, width=None if sys.stdout.isatty() else 1000).print(table)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def warn_of_stale_feed(origin: datetime) -> None:
    warn([f"the feed is stale. Its newest step began at {origin:%FT%RZ}."])


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Tell it what is being done, and the share that is. It draws on a terminal's stderr alone."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)
        yield lambda doing, done: bar.update(task, description=doing, completed=done)
