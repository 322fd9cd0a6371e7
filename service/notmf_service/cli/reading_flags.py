"""The flags that say how to read a file, declared once for every command that reads one."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from notmf_service.cli.options import bad_option
from notmf_service.errors import InvalidInputError
from notmf_service.units import Unit

if TYPE_CHECKING:
    from pydantic import BaseModel

_PANEL = "Reading files"
_Command = Callable[..., None]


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
_READING_FLAGS = {
    "timezone": Annotated[
        str | None, _flag("Time zone of timestamps that have no UTC offset, like Europe/Berlin.")
    ],
    "unit": Annotated[Unit | None, _flag("Unit of the files' speeds.")],
    "id_column": Annotated[
        list[str] | None,
        _flag(
            "The column of segment ids (of vehicle ids, for pings), by name or by position, "
            "like '#2'. Repeat the flag to join several columns into one id."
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
        list[str] | None,
        _flag("Placeholders for no reading, in place of a speed or a time, like 251,252 or idle."),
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
            "For data with no timestamps: the time of a reply, of the first row or time slot, "
            "or of a simulator's second 0."
        ),
    ],
    "period_minutes": Annotated[
        float | None,
        _flag(
            "Minutes between the time slots of a matrix or an undated table, or in each "
            "period where the time column numbers periods."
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
# One for each field of PingOptions.
_PING_FLAGS = {
    "id_column": Annotated[
        list[str] | None,
        _flag(
            "The column of vehicle ids, by name or by position, like '#2'. Repeat the "
            "flag to join several columns into one id."
        ),
    ],
    "time_column": _READING_FLAGS["time_column"],
    "lat_column": Annotated[
        str | None, _flag("The column of latitudes, or of WKT or GeoJSON points.")
    ],
    "lon_column": Annotated[str | None, _flag("The column of longitudes.")],
    "vehicle": Annotated[
        str | None, _flag("The vehicle id to use for pings that all come from one vehicle.")
    ],
    "where": Annotated[
        list[str] | None,
        _flag("Use only pings that meet a condition, like 'occupied=1'. A trace ends at others."),
    ],
} | {
    name: _READING_FLAGS[name]
    for name in ("timezone", "date_order", "decimal", "ignore_offsets", "records", "encoding")
}


def with_reading_flags(command: _Command) -> _Command:
    """Offer the flags in place of the command's `options` parameter, which gets a ReadOptions."""
    return _with_flags(command, _READING_FLAGS, lambda _: False)


def with_ping_flags(command: _Command) -> _Command:
    """Offer the flags in place of the command's `options` parameter, which gets a PingOptions."""
    return _with_flags(command, _PING_FLAGS, lambda _: True)


def with_reading_or_ping_flags(command: _Command) -> _Command:
    """Offer both sets. `options` gets a PingOptions if the command's own `pings` flag is set."""
    flags = _READING_FLAGS | {
        name: flag for name, flag in _PING_FLAGS.items() if name not in _READING_FLAGS
    }
    return _with_flags(command, flags, lambda arguments: bool(arguments["pings"]))


def _with_flags(
    command: _Command,
    flags: Mapping[str, object],
    reads_pings: Callable[[Mapping[str, object]], bool],
) -> _Command:
    @functools.wraps(command)
    def flagged(**arguments: object) -> None:
        given = {name: value for name in flags if (value := arguments.pop(name)) is not None}
        command(**arguments, options=_options(given, of_pings=reads_pings(arguments)))

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in flags.items()
    ]
    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flagged


def _options(given: Mapping[str, object], *, of_pings: bool) -> "BaseModel":
    from pydantic import ValidationError

    from notmf_service.gps.ping_options import PingOptions
    from notmf_service.readings import ReadOptions

    model = PingOptions if of_pings else ReadOptions
    if strays := [name for name in given if name not in model.model_fields]:
        problem = "does not apply to pings" if of_pings else "needs --pings"
        raise InvalidInputError(f"--{strays[0].replace('_', '-')} {problem}.")
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise bad_option(error) from error
