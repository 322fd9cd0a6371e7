"""What `backtest` and `tune` share: their data set, their lists and their progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import MAXYEAR, MINYEAR, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Argument, Option

from notmf_service.cli.options import bad_option
from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from notmf_service.backtest.comparison import OnProgress
    from notmf_service.backtest.dataset import Dataset
    from notmf_service.readings import ReadOptions

Files = Annotated[list[Path], Argument(help="Files of readings.")]
TestStart = Annotated[
    str | None,
    Option(help="Start of the test week, in ISO 8601.", show_default="the last week"),
]
StepMinutes = Annotated[int, Option(help="Length of a step: 5, 10, 15, 20, 30 or 60.")]

_Number = TypeVar("_Number", int, float)


def numbers(
    flag: str, listed: str | None, kind: Callable[[str], _Number], least: float, most: float
) -> list[_Number]:
    """The distinct numbers of a comma list."""
    if listed is None:
        return []
    what = "whole numbers" if kind is int else "numbers"
    refusal = f"{flag}: give {what} from {least:g} to {most:g} between commas, not {listed!r}."
    try:
        values = list(dict.fromkeys(map(kind, listed.split(","))))
    except ValueError as error:
        raise InvalidInputError(refusal) from error
    if not all(least <= value <= most for value in values):
        raise InvalidInputError(refusal)
    return values


def load(
    files: Sequence[Path],
    options: "ReadOptions",
    *,
    segments: Path | None,
    step_minutes: int,
    test_start: str | None,
) -> "Dataset":
    from pydantic import ValidationError

    from notmf_service.backtest.dataset import assemble
    from notmf_service.cli.sources import open_sources
    from notmf_service.settings import NetworkSettings

    start = None if test_start is None else _instant(test_start)
    try:
        step = NetworkSettings.model_validate({"step_minutes": step_minutes})
    except ValidationError as error:
        raise bad_option(error) from error
    with open_sources(files, options, segments=segments) as sources:
        settings = sources.stated_settings().merged_with(step)
        return assemble((part for part, _ in sources.usable(settings)), settings, test_start=start)


@contextmanager
def progress_bar() -> Iterator["OnProgress"]:
    """On standard error, and only in a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1)
        yield lambda doing, done: bar.update(task, description=doing, completed=done)


def _instant(text: str) -> datetime:
    refusal = f"--test-start: {text!r} is not a time like 2024-03-05 or 2024-03-05T06:00Z."
    try:
        instant = datetime.fromisoformat(text)
    except ValueError as error:
        raise InvalidInputError(refusal) from error
    if not MINYEAR < instant.year < MAXYEAR:  # a zone could overflow these
        raise InvalidInputError(refusal)
    return instant
