"""The flags that say how to read a file, declared once for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from notmf_service.cli.options import bad_option
from notmf_service.units import Unit

_PANEL = "Reading files"


def _flag(meaning: str) -> object:
    return Option(help=meaning, rich_help_panel=_PANEL, show_default=False)


Files = Annotated[list[Path], Argument(help="Files of readings, or - for standard input.")]
SegmentsFile = Annotated[
    Path | None,
    _flag(
        "An OpenStreetMap extract, or a GeoJSON or CSV file that describes the road segments. "
        "An extract's lengths, or a `miles` column, turn travel times into speeds."
    ),
]

# One for each field of ReadOptions, which is too slow to import for `--help`.
_FLAGS = {
    "timezone": Annotated[
        str | None, _flag("Time zone of timestamps that have no UTC offset, like Europe/Berlin.")
    ],
    "unit": Annotated[Unit | None, _flag("Unit of the files' speeds.")],
    "id_column": Annotated[
        list[str] | None,
        _flag(
            "The column of segment ids, by name or by position, like '#2'. Repeat the "
            "flag to join several columns into one id."
        ),
    ],
    "time_column": Annotated[
        list[str] | None,
        _flag("The column of timestamps. Repeat the flag to join a date and a time column."),
    ],
    "speed_column": Annotated[str | None, _flag("The column of speeds.")],
    "count_column": Annotated[
        str | None, _flag("The column of vehicle counts, used to weight average speeds.")
    ],
    "segment": Annotated[
        str | None,
        _flag("The segment id to use for a file that holds one sensor and has no id column."),
    ],
    "records": Annotated[
        str | None, _flag("The path to the list of rows in JSON or XML, like result.records.")
    ],
    "repeats": Annotated[
        Literal["last", "mean"] | None,
        _flag("Keep the last of the rows that share an id and a time, or average them."),
    ],
    "missing": Annotated[
        list[str] | None, _flag("Speed values that mean no reading, like 251,252.")
    ],
    "where": Annotated[
        list[str] | None, _flag("Keep only rows that meet a condition, like 'status>=0'.")
    ],
    "date_order": Annotated[
        Literal["dmy", "mdy"] | None, _flag("Whether 01/02/2024 has the day or the month first.")
    ],
    "decimal": Annotated[
        Literal["point", "comma"] | None,
        _flag("The decimal mark, for ambiguous numbers like 1,234."),
    ],
    "encoding": Annotated[
        str | None, _flag("The encoding of text that is not Unicode, like cp1252.")
    ],
    "start": Annotated[
        str | None,
        _flag(
            "For data with no timestamps: the time of a matrix's first time slot, or of "
            "an API reply."
        ),
    ],
    "period_minutes": Annotated[
        float | None,
        _flag(
            "Minutes in each time slot of a matrix, or in each period where the time "
            "column numbers the periods of a day."
        ),
    ],
    "transpose": Annotated[
        bool | None,
        _flag("Whether a matrix has a row for each time slot, rather than for each segment."),
    ],
    "ignore_offsets": Annotated[
        bool | None, _flag("Read times as local, even if they end in Z or a UTC offset.")
    ],
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the flags in place of the command's `options` parameter, which gets a ReadOptions."""

    @functools.wraps(command)
    def flagged(**arguments: object) -> None:
        from pydantic import ValidationError

        from notmf_service.readings import ReadOptions

        given = {name: value for name in _FLAGS if (value := arguments.pop(name)) is not None}
        try:
            options = ReadOptions.model_validate(given)
        except ValidationError as error:
            raise bad_option(error) from error
        command(**arguments, options=options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]
    flagged.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in own + flags}
    return flagged
