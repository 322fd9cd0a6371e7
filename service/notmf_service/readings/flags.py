"""Quality flags: the columns by which a publisher says that a speed was not measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from notmf_service.readings.names import COUNTS, key, letters, like, matching
from notmf_service.readings.table import Column, option, quoted

YES, NO = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0")
CLOSED, FILLED = "the road is closed", "the speed is an estimate"

_FAULTS = "invalid", "bad", "error", "fault", "faulty", "failed", "offline", "suspect", "inactive"
_FLAG_WORDS = {
    *("status", "state", "quality", "qualitaet", "qualität", "qc", "flag", "flags", "health"),
    *("valid", "validity", "error", "fault", "confidence", "reliability", "estimated", "closed"),
}
_SHOWN = 4


@dataclass(frozen=True)
class QualityFlag:
    """Rows have no reading where `column` is one of `values`, or a number of `at_most` or less."""

    column: str
    values: tuple[str, ...] = ()
    at_most: float | None = None
    means: str = ""
    """What a warning says of such rows. A plain code for no data needs none."""

    def raised(self, column: Column) -> pl.Series:
        text = plain_text(column)
        is_raised = text.is_in(self.values)
        if self.at_most is not None:
            is_raised |= _numbers(text) <= self.at_most
        return is_raised.fill_null(False)

    def warning(self, name: str) -> str:
        return (
            f"Rows give no reading where {quoted(name)} says that {self.means}. "
            f"To judge by that column yourself, test it with {option('where')}."
        )


# These mean the same in anyone's file. Each `column` is a pattern of names.
_COMMON = (
    QualityFlag("(is|data|speed)?valid(ity|flag)?", (*NO, *_FAULTS), means="they are invalid"),
    QualityFlag("(is)?invalid", YES, means="they are invalid"),
    QualityFlag("dataerror", YES),
    QualityFlag("(is)?observed", NO, means=FILLED),
    QualityFlag("(is)?(imputed|interpolated|estimated)", YES, means=FILLED),
    QualityFlag("roadclosure|(is|road)?closed", YES, means=CLOSED),
)


def flags_among(
    names: Sequence[str], published: Sequence[QualityFlag]
) -> Iterator[tuple[str, QualityFlag]]:
    for flag in _COMMON:
        yield from ((name, flag) for name in like(flag.column, names))
    for flag in published:
        yield from ((name, flag) for name in matching(flag.column, names)[:1])


def may_be_flag(name: str) -> bool:
    """Whether it is named like a quality flag, or like a count, which is 0 at an idle sensor."""
    # A bare `state` is as likely to be Ohio.
    return is_count(name) or (key(name) != "state" and not _FLAG_WORDS.isdisjoint(letters(name)))


def doubt_about(column: Column, has_speed: pl.Series) -> str | None:
    """A warning, if an unknown flag sets some of the speeds that were taken apart."""
    text, name = plain_text(column).filter(has_speed).drop_nulls(), quoted(column.name)
    if is_count(column.name):
        is_idle = (_numbers(text) == 0).any()
        return (
            f"Some rows have a speed though {name} is 0. If it counts their vehicles, those speeds "
            f"are placeholders: name it with {option('count_column')} to leave them out."
            if is_idle
            else None
        )
    values = text.unique().sort().head(_SHOWN).to_list()
    is_of_faults = not {"error", "fault", "closed", "estimated"}.isdisjoint(letters(column.name))
    alarming = (*_FAULTS, *(YES if is_of_faults else NO[:-1]))
    if len(values) < 2 and not text.is_in(alarming).any():
        return None
    return (
        f"{name} looks like a quality flag, but speeds were taken whatever it says, as in "
        f"{', '.join(map(quoted, values))}. Keep only the good rows with {option('where')}."
    )


def plain_text(column: Column) -> pl.Series:
    """In lower case, and with whole numbers spelled one way. Nested values are null."""
    cells = column.cells
    if isinstance(cells, list):
        texts = [
            None if cell is None or type(cell) in (list, dict) else str(cell) for cell in cells
        ]
        cells = pl.Series(texts, dtype=pl.String)
    elif cells.dtype.is_nested():
        cells = pl.Series(dtype=pl.String).clear(len(cells))
    text = cells.cast(pl.String, strict=False).str.strip_chars().str.to_lowercase()
    return text.str.replace(r"^(-?\d+)[.,]0+$", "$1")


def is_count(name: str) -> bool:
    parts = letters(name.rpartition(".")[2])
    return any(map(COUNTS.fullmatch, parts)) and {"free", "speed"}.isdisjoint(parts)


def _numbers(text: pl.Series) -> pl.Series:
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
