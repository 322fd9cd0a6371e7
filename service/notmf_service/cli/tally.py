"""The closing count of a command that reads files."""

from collections import Counter
from dataclasses import dataclass, field

from notmf_service.schemas import SkipReason


@dataclass(frozen=True)
class Tally:
    taken: int = 0
    skipped: Counter[SkipReason] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.taken + other.taken, self.skipped + other.skipped)

    def __str__(self) -> str:
        counts = f"Readings: {self.taken:,} taken, {self.skipped.total():,} skipped"
        reasons = ", ".join(
            f"{rows:,} {reason}" for reason, rows in sorted((+self.skipped).items())
        )
        return f"{counts} ({reasons})." if reasons else f"{counts}."
