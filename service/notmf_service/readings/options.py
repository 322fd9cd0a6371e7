"""What a sender can say about a file that its bytes do not."""

import codecs
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat

from notmf_service.readings.conditions import Condition
from notmf_service.readings.spellings import DateOrder, Mark
from notmf_service.settings import Timezone
from notmf_service.units import Unit

Repeats = Literal["last", "mean"]
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")


def _well_formed(condition: str) -> str:
    Condition.parse(condition)
    return condition


def _text_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; name one like utf-8 or cp1252") from None
    return codecs.lookup(name).name


def _by_commas(given: object) -> object:
    listed = given if isinstance(given, list) else [given]
    codes = [code for each in listed for code in (each.split(",") if type(each) is str else [each])]
    return [float(c) if type(c) is str and _NUMBER.fullmatch(c) else c for c in codes]


Where = Annotated[str, AfterValidator(_well_formed)]
Encoding = Annotated[str, AfterValidator(_text_encoding)]


class TableOptions(BaseModel):
    """How to read a file of segments, or of readings."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    id_column: list[str] = Field(
        default=[],
        description="In place of `segment_id`. Several are joined with `_`. `#2` is the second.",
    )
    records: str | None = Field(
        default=None, description="Where the rows lie in JSON or XML, as in `result.records`."
    )
    encoding: Encoding | None = Field(
        default=None, description="The code page of text that is not Unicode, such as `cp1252`."
    )
    repeats: Repeats | None = Field(
        default=None,
        description="Of rows with one id and time. By default lanes and vehicle classes are "
        "averaged, and otherwise the last wins.",
    )


class ReadOptions(TableOptions):
    """How to read readings. Tidy ones need none of these."""

    segment: str | None = Field(
        default=None, min_length=1, max_length=256, description="The id of a file's one sensor."
    )
    time_column: list[str] = Field(
        default=[], description="In place of `timestamp`. Several are joined with a space."
    )
    speed_column: str | None = Field(default=None, description="In place of `speed`.")
    count_column: str | None = Field(
        default=None, description="In place of `count`: the vehicles behind each reading."
    )
    unit: Unit | None = Field(
        default=None, description="The unit of the file's speeds, if not the network's."
    )
    timezone: Timezone | None = Field(
        default=None, description="The zone of timestamps with no offset, if not the network's."
    )
    where: list[Where] = Field(
        default=[],
        description="Keep rows that meet every condition, such as `status>=0`. "
        "The operators are `=`, `!=`, `>`, `>=`, `<` and `<=`.",
    )
    date_order: DateOrder | None = Field(
        default=None, description="Whether 01/02/2024 has the day or the month first."
    )
    decimal: Mark | None = Field(
        default=None, description="The decimal mark, where a number like 1,234 leaves it open."
    )
    missing: Annotated[list[FiniteFloat | str], BeforeValidator(_by_commas)] = Field(
        default=[],
        description="Placeholders for no reading, in place of a speed or a time, "
        "as in `251,252` or `idle`.",
    )
    ignore_offsets: bool = Field(
        default=False,
        description="Read timestamps as local time, whatever `Z` or offset they have.",
    )
    period_minutes: float | None = Field(
        default=None,
        gt=0,
        le=1440,
        description="The interval of undated rows, or the length of the periods that a time column "
        "counts.",
    )
    start: str | None = Field(
        default=None,
        description="The time of data that has none, or from which its rows or seconds count.",
    )
    transpose: bool | None = Field(
        default=None, description="Whether a matrix has a row for each step."
    )
