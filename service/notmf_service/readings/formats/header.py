"""Where the header of delimited text is, and what separates its cells."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

_SEPARATORS = ",;\t|"
_SEARCHED_ROWS = 50
_SEARCHED_CHARACTERS = 2**18
_NAMES_WEIGHED = 100


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    lines: int
    """How many lines it takes up, with whatever stands above it."""
    familiar: int
    """How many of its names the reader knows."""


def find_header(text: str, is_familiar: Callable[[str], bool]) -> Header:
    """The first row with the most familiar names, and then the most cells. A title has fewer."""
    return max(
        (header for mark in _SEPARATORS for header in _candidates(text, mark, is_familiar)),
        key=lambda header: (header.familiar, sum(map(bool, header.names[1:])), -header.lines),
        default=Header([], ",", 0, 0),
    )


def _candidates(text: str, separator: str, is_familiar: Callable[[str], bool]) -> Iterator[Header]:
    lines = io.StringIO(text, newline="\n")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for row in islice(filter(any, reader), _SEARCHED_ROWS):
            names = [name.strip() for name in row]
            familiar = sum(map(is_familiar, names[:_NAMES_WEIGHED])) if len(names) > 1 else 0
            yield Header(names, separator, reader.line_num, familiar)
            if familiar >= 3 or lines.tell() > _SEARCHED_CHARACTERS:
                return
