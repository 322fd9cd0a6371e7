"""How past forecasts fared."""

from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Floats, Ints
from notmf.records import record
from notmf.streaming.issued import Issued

SCORED_DAYS = 14

_LEAST_FOR_MAPE = 0.1  # of the usual speed: a standstill would otherwise outweigh all else


@dataclass(frozen=True)
class Errors:
    mae: float
    rmse: float
    mape: float | None


@dataclass(frozen=True)
class Score:
    lead: int
    readings: int
    coverage: float
    model: Errors
    profile: Errors


@record
class Scorecard:
    """Sums of errors for each of the latest days that had any, and each lead."""

    leads: Ints
    days: Ints
    sums: Floats  # (days, leads, 9)

    @staticmethod
    def blank(leads: Ints) -> "Scorecard":
        return Scorecard(leads, np.empty(0, np.int64), np.empty((0, len(leads), 9)))

    def scoring(self, issued: Issued, table: Floats, truth: Floats) -> "Scorecard":
        """Count the columns `table` of an issued forecast against their readings."""
        speeds, lower, upper, profile = table[:4]
        misses = np.abs([speeds - truth, profile - truth])
        moving = truth > _LEAST_FOR_MAPE * profile
        relative = misses[:, moving] / truth[moving]
        counts = [len(truth), ((lower <= truth) & (truth <= upper)).sum(), moving.sum()]
        news = np.hstack([counts, misses.sum(1), np.square(misses).sum(1), relative.sum(1)])

        day = issued.target // self.leads[-1]
        days, sums = self.days, self.sums.copy()
        if day not in days[-1:]:
            kept = (days > day - SCORED_DAYS) & (days < day)
            days, sums = np.append(days[kept], day), np.pad(sums[kept], ((0, 1), (0, 0), (0, 0)))
        sums[-1, self.leads.searchsorted(issued.lead)] += news
        return replace(self, days=days, sums=sums)

    def without_day_of(self, step: int) -> "Scorecard":
        kept = self.days != step // self.leads[-1]
        return replace(self, days=self.days[kept], sums=self.sums[kept])

    def scores(self) -> list[Score]:
        scores = []
        for lead, sums in zip(self.leads.tolist(), self.sums.sum(axis=0).tolist(), strict=True):
            count, covered, moving = sums[:3]
            if count:
                model, profile = (
                    Errors(
                        size / count,
                        (square / count) ** 0.5,
                        100 * share / moving if moving else None,
                    )
                    for size, square, share in (sums[3::2], sums[4::2])
                )
                scores.append(Score(lead, int(count), 100 * covered / count, model, profile))
        return scores
