"""Times that count from a stated start: a simulator's seconds, or the rows of an undated table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import polars as pl

from notmf_service.readings.names import letters
from notmf_service.readings.numbers import read_numbers
from notmf_service.readings.survey import Survey
from notmf_service.readings.table import Column, Table, option, quoted

NAMES = (
    "t|begin|period|interval|(sim(ulation)?|elapsed)?(time|t)?(step|m?s|secs?|seconds?|minutes?)?"
)
"""What a column of elapsed time may be called."""

_SECONDS_IN = {"ms|millis(econds)?": 0.001, "s|secs?|seconds?": 1, "mins?|minutes?": 60}
_SECONDS_IN |= {"h|hours?": 3600}
_COUNTS_STEPS = re.compile("step|period|interval|index|slot|")
_LONGEST_SECONDS = 10 * 366 * 86400


STEP = "steps since the start"
"""The column that `UndatedRows` adds."""


class UndatedRows:
    """Numbers the rows of one file that has no times, from one chunk to the next."""

    def __init__(self, survey: Survey) -> None:
        self.steps = 0
        """How many there have been so far."""
        self._survey, self._seen = survey, Counter[tuple[str, ...]]()

    def numbered(self, table: Table, series: Sequence[str]) -> Table:
        """Each row is the next step of its `series`. With no such columns, it is a step of all."""
        if series:
            steps = pl.Series(self._counted(table, series), dtype=pl.Int64)
        else:
            steps = table.rows - 1
            if (steps - steps.shift(fill_value=self.steps - 1) > 1).any():
                self._survey.warn(
                    "Empty rows were counted as steps with no readings. "
                    "If they are not, remove them."
                )
        self.steps = max([self.steps, *(steps.top_k(1) + 1)])
        return replace(table, cells={**table.cells, STEP: steps})

    def _counted(self, table: Table, series: Sequence[str]) -> list[int]:
        steps = []
        for each in zip(*(map(str, table.cells[name]) for name in series), strict=True):
            steps.append(self._seen[each])
            self._seen[each] += 1
        return steps


def is_elapsed(cells: Sequence[object]) -> bool:
    """Whether the first cells of a column are mostly numbers too small to be dates."""
    numbers = [cell for cell in cells if re.fullmatch(r"\d{1,7}([.,]\d+)?", str(cell))]
    return 2 * len(numbers) > len(cells)


def seconds_in(column: Column, survey: Survey, step_minutes: float) -> pl.Series:
    complaint = "which is not a time since the start. Give a number from 0 up."
    numbers = read_numbers(column, survey, complaint=complaint)
    if not column.name:
        column.refuse_any(numbers % 1 != 0, "which numbers no step. Give that column a name.")
    seconds = numbers * _unit(column.name, survey, step_minutes)
    column.reject(~seconds.is_between(0, _LONGEST_SECONDS).fill_null(False), complaint)
    return seconds


def step_seconds(survey: Survey, step_minutes: float) -> float:
    """The stated length of a period, or else the network's step."""
    if not (minutes := survey.consult("period_minutes")):
        survey.warn(
            f"The rows were taken to be {step_minutes:g} minutes apart. "
            f"If they are not, give their interval with {option('period_minutes')}."
        )
    return 60 * float(minutes or step_minutes)


def after(start: datetime, seconds: pl.Series) -> pl.Series:
    microseconds = (seconds * 1e6).round().cast(pl.Int64) + round(start.timestamp() * 1e6)
    return microseconds.cast(pl.Datetime("us", "UTC"))


def _unit(name: str, survey: Survey, step_minutes: float) -> float:
    last = "".join(letters(name)[-1:])
    for spellings, seconds in _SECONDS_IN.items():
        if re.fullmatch(spellings, last):
            return seconds
    if survey.options["period_minutes"] or _COUNTS_STEPS.fullmatch(last):
        return step_seconds(survey, step_minutes)
    survey.warn(
        f"The numbers in {quoted(name)} were taken for seconds since the start. "
        f"If they count periods, give a period's length with {option('period_minutes')}."
    )
    return 1
