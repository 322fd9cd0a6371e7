"""What to fit, and how much history that takes."""

from dataclasses import dataclass, replace

import numpy as np

from notmf.arrays import Ints
from notmf.factorization.hyperparameters import Hyperparameters


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """None leaves a choice to the model."""

    model: str = "paper"
    steps_per_hour: int = 1
    rank: int | None = None
    order: int | None = None
    season: int | None = None
    gamma: float | None = None
    rho: float | None = None
    window: int | None = None

    @property
    def day(self) -> int:
        return 24 * self.steps_per_hour

    @property
    def week(self) -> int:
        return 7 * self.day

    @property
    def kept_steps(self) -> int:
        return self.window or 10 * self.week

    @property
    def needed_steps(self) -> int:
        """Two seasons, less a margin for feeds that are silent at night."""
        hyper = self.hyperparameters()
        return max(hyper.reach + self.day, 13 * hyper.season // 7)

    def history_length(self, steps: Ints) -> int:
        """How much of `needed_steps` the given steps supply. A gap counts as a day at most."""
        return int(np.minimum(np.diff(steps), self.day).sum()) + 1 if len(steps) else 0

    def resolved(self) -> "Recipe":
        """With every default spelled out."""
        hyper = self.hyperparameters()
        names = "rank", "order", "season", "gamma", "rho"
        return replace(self, window=self.kept_steps, **{n: getattr(hyper, n) for n in names})

    def hyperparameters(self) -> Hyperparameters:
        paper = Hyperparameters()
        order = self.order or paper.order
        season = self.week if self.season is None else self.season
        return Hyperparameters(
            rank=self.rank or paper.rank,
            order=order,
            season=season,
            gamma=paper.gamma if self.gamma is None else self.gamma,
            rho=self.rho or paper.rho,
            window=max(self.kept_steps, season + order + 1),
            max_radius=0.999,
        )
