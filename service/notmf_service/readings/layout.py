"""Which columns hold the id, the time and the speed."""

from dataclasses import dataclass
from typing import Self

from notmf_service.readings.conditions import Condition
from notmf_service.readings.options import ReadOptions


@dataclass(frozen=True)
class Layout:
    ids: tuple[str, ...]
    times: tuple[str, ...]
    speed: str
    conditions: tuple[Condition, ...]

    @classmethod
    def of(cls, options: ReadOptions) -> Self:
        return cls(
            ids=tuple(options.id_column) or ("segment_id",),
            times=tuple(options.time_column) or ("timestamp",),
            speed=options.speed_column or "speed",
            conditions=tuple(map(Condition.parse, options.where)),
        )

    @property
    def columns(self) -> list[str]:
        """Every column that has to be read, once each."""
        tested = (condition.column for condition in self.conditions)
        return list(dict.fromkeys([*self.ids, *self.times, self.speed, *tested]))
