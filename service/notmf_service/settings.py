"""What a user can choose about one network."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from notmf_service.units import Unit
from notmf_service.zones import zone_names


def _iana_name(name: str) -> str:
    if name not in zone_names():
        raise ValueError(f"{name!r} is not an IANA time zone; use a name like 'Europe/Berlin'")
    return name


def _iso_date(value: object) -> object:
    return date.fromisoformat(value) if isinstance(value, str) else value


def public_holidays(region: str, years: Iterable[int]) -> dict[date, str]:
    import holidays  # Most networks have none, and it takes a while.

    country, _, subdivision = region.partition("-")
    # In one language, whatever the locale: a holiday is known by its name from year to year.
    return dict(holidays.country_holidays(country, subdivision or None, years, language="en_US"))


@lru_cache
def _region(name: str) -> str:
    import holidays

    try:
        # The library looks a country up among all its names, which include those of months.
        country = name.partition("-")[0]
        if not re.fullmatch(r"[A-Z]{2,3}(-.+)?", name) or not callable(vars(holidays).get(country)):
            raise NotImplementedError("This is not a country's code")
        public_holidays(name, [])
    except NotImplementedError as error:
        raise ValueError(f"{error}; name a country like 'US', or one like 'DE-BE'") from error
    return name


@lru_cache
def _missed_holidays(region: str, year: int) -> str | None:
    """A warning for a country in which every subdivision has more holidays than the whole."""
    import holidays

    if "-" in region or not (parts := holidays.country_holidays(region).subdivisions):
        return None
    shared = public_holidays(region, [year]).keys()
    if not all(public_holidays(f"{region}-{part}", [year]).keys() - shared for part in parts):
        return None
    return (
        f"`holidays` is {region!r}, which has only the {len(shared)} days that the whole country "
        f"shares. Every part of it has more, so add one to the code, as in '{region}-{parts[0]}'. "
        f"The parts are {', '.join(parts)}."
    )


Region = Annotated[str, AfterValidator(_region)]
Timezone = Annotated[str, AfterValidator(_iana_name)]
ModelName = Literal["adaptive", "paper"]
Averaging = Literal["arithmetic", "harmonic"]


class NetworkSettings(BaseModel):
    """A network's settings. Null stands for a default that follows from the other settings."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    timezone: Timezone = Field(default="UTC", description="The local clock, as an IANA name.")
    unit: Unit = Field(default="km/h", description="The unit of speeds.")
    step_minutes: Literal[5, 10, 15, 20, 30, 60] = Field(
        default=60, description="The length of a step."
    )
    model: ModelName = Field(default="adaptive", description="The forecasting model.")
    rank: int | None = Field(
        default=None, ge=1, le=64, description="R, the number of factors; 10 by default."
    )
    order: int | None = Field(
        default=None,
        ge=1,
        le=24,
        description="d, the lags of the autoregression; 3 by default, or 6 for `paper`.",
    )
    season: int | None = Field(
        default=None,
        ge=0,
        le=8064,
        description="m, in steps; a week by default. 0 means no differencing.",
    )
    gamma: float | None = Field(
        default=None,
        ge=0,
        le=1e9,
        description="The weight of the autoregression; from the data, or 1 for `paper`.",
    )
    rho: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e9,
        description="The ridge on W and X; from the data, or 5 for `paper`.",
    )
    window: int | None = Field(
        default=None,
        ge=2,
        le=120_000,
        description="How many steps with data are kept; ten weeks by default.",
    )
    refit_every: int | None = Field(
        default=None,
        ge=0,
        le=1_000_000,
        description="Steps between fits, or 0 for none. By default a day at first and then a "
        "week, or 0 for `paper`.",
    )
    holidays: Region | None = Field(
        default=None, description="Whose public holidays to expect, such as `US` or `DE-BE`."
    )
    extra_holidays: list[Annotated[date, BeforeValidator(_iso_date)]] = Field(
        default=[], max_length=1000, description="More local dates to treat as holidays."
    )
    averaging: Averaging = Field(
        default="arithmetic",
        description="How a segment's readings in one step become one speed, by the mean of their "
        "speeds or, with `harmonic`, of their travel times.",
    )
    zero_is_standstill: bool = Field(
        default=False, description="Take a speed of 0 as a reading, not as a missing one."
    )
    max_speed_kmh: float = Field(
        default=300, gt=0, le=650, description="Faster readings are skipped as implausible."
    )
    stale_after_minutes: int | None = Field(
        default=None,
        ge=1,
        le=1_000_000,
        description="How far the origin may fall behind the clock before the feed is stale. "
        "Three steps by default.",
    )
    queue_alerts: bool = Field(
        default=False, description="Open an alert for each queue that is not typical."
    )
    simulated: bool = Field(default=False, description="Marks the network's data as simulated.")

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def warnings(self) -> list[str]:
        missed = self.holidays and _missed_holidays(self.holidays, datetime.now(UTC).year)
        return [missed] if missed else []

    def merged_with(self, changes: "NetworkSettings") -> Self:
        """These settings, with those that `changes` names explicitly put in their place."""
        return self.model_copy(update=changes.model_dump(exclude_unset=True))
