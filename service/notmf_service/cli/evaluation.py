"""What `backtest` and `tune` share: their data set and their lists."""

from collections.abc import Callable, Sequence
from datetime import MAXYEAR, MINYEAR, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

from typer import Option

from notmf_service.errors import InvalidInputError

if TYPE_CHECKING:
    from notmf_service.backtest.dataset import Dataset
    from notmf_service.readings import ReadOptions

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
    from notmf_service.backtest.dataset import assemble
    from notmf_service.cli.sources import open_sources

    start = None if test_start is None else _instant(test_start)
    with open_sources(files, options, segments=segments) as sources:
        settings = sources.stated_settings(step_minutes=step_minutes)
        return assemble((part for part, _ in sources.usable(settings)), settings, test_start=start)


def _instant(text: str) -> datetime:
    refusal = f"--test-start: {text!r} is not a time like 2024-03-05 or 2024-03-05T06:00Z."
    try:
        instant = datetime.fromisoformat(text)
    except ValueError as error:
        raise InvalidInputError(refusal) from error
    if not MINYEAR < instant.year < MAXYEAR:  # a zone could overflow these
        raise InvalidInputError(refusal)
    return instant
