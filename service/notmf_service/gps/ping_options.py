"""What a sender can say about pings that their bytes do not."""

from pydantic import BaseModel, ConfigDict, Field

from notmf_service.readings.options import Encoding, Where
from notmf_service.readings.spellings import DateOrder, Mark
from notmf_service.settings import Timezone


class PingOptions(BaseModel):
    """How to read pings. Tidy ones need none of these."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    id_column: list[str] = Field(
        default=[], description="The column of vehicle ids. Several are joined with `_`."
    )
    time_column: list[str] = Field(
        default=[], description="The column of timestamps, or a date and a time column."
    )
    lat_column: str | None = Field(
        default=None, description="The column of latitudes, or of WKT or GeoJSON points."
    )
    lon_column: str | None = Field(default=None, description="The column of longitudes.")
    vehicle: str | None = Field(
        default=None, min_length=1, description="The id of a file's one vehicle."
    )
    where: list[Where] = Field(
        default=[],
        description="Use pings that meet every condition, such as `occupied=1`. "
        "A trace ends at the others.",
    )
    timezone: Timezone | None = Field(
        default=None, description="The zone of timestamps with no offset, if not the network's."
    )
    date_order: DateOrder | None = Field(
        default=None, description="Whether 01/02/2024 has the day or the month first."
    )
    decimal: Mark | None = Field(
        default=None, description="The decimal mark, where a number like 1,234 leaves it open."
    )
    ignore_offsets: bool = Field(
        default=False, description="Read timestamps as local time, whatever offset they have."
    )
    records: str | None = Field(
        default=None, description="Where the rows lie in JSON or XML, as in `result.records`."
    )
    encoding: Encoding | None = Field(
        default=None, description="The code page of text that is not Unicode, such as `cp1252`."
    )
