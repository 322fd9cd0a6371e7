"""What a sender can say about a file that its bytes do not."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from notmf_service.readings.conditions import Condition
from notmf_service.settings import Timezone
from notmf_service.units import Unit


def _well_formed(condition: str) -> str:
    Condition.parse(condition)
    return condition


class ReadOptions(BaseModel):
    """How to read a file. A tidy one needs none of these."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    id_column: list[str] = Field(
        default=[], description="In place of `segment_id`. Several are joined with `_`."
    )
    time_column: list[str] = Field(
        default=[], description="In place of `timestamp`. Several are joined with a space."
    )
    speed_column: str | None = Field(default=None, description="In place of `speed`.")
    unit: Unit | None = Field(
        default=None, description="The unit of the file's speeds, if not the network's."
    )
    timezone: Timezone | None = Field(
        default=None, description="The zone of timestamps with no offset, if not the network's."
    )
    where: list[Annotated[str, AfterValidator(_well_formed)]] = Field(
        default=[],
        description="Keep rows that meet every condition, such as `status>=0`. "
        "The operators are `=`, `!=`, `>`, `>=`, `<` and `<=`.",
    )
