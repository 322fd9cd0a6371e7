"""The paper's search over gamma, rho and rank, on the week before the test week."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from notmf_service.backtest.comparison import OnProgress, compare, unobserved
from notmf_service.backtest.dataset import for_validation
from notmf_service.backtest.methods.interface import Options
from notmf_service.backtest.methods.registry import Entrant
from notmf_service.backtest.outcome import Dataset
from notmf_service.errors import InvalidInputError
from notmf_service.settings import ModelName

GAMMAS = (100.0, 10.0, 1.0, 0.1, 0.01)
RHO_OVER_GAMMA = (10.0, 5.0, 1.0, 0.5, 0.1)
RANKS = (5, 10, 15, 20, 25, 30)
_FIRST_RANK = 10


@dataclass(frozen=True)
class Trial:
    options: Options
    rmse: float


@dataclass(frozen=True)
class Search:
    trials: Sequence[Trial]  # best first
    failed: int
    untuned_rmse: float  # of the service's defaults, on the same week


def search(
    dataset: Dataset,
    model: ModelName,
    *,
    horizon: int,
    gammas: Sequence[float] = GAMMAS,
    ranks: Sequence[int] = RANKS,
    on_progress: OnProgress = unobserved,
) -> Search:
    """Every pair of weights at one rank, then every rank at the best pair."""
    validation = for_validation(dataset)
    defaults = Options(steps_per_hour=dataset.settings.steps_per_hour)
    first_rank = min(ranks, key=lambda rank: abs(rank - _FIRST_RANK))
    pairs = [
        replace(defaults, rank=first_rank, gamma=gamma, rho=float(f"{ratio * gamma:.6g}"))
        for gamma in gammas
        for ratio in RHO_OVER_GAMMA
    ]
    planned, reasons, started = len(pairs) + len(ranks), [], 0

    def tried(name: str, candidates: Sequence[Options]) -> list[Trial]:
        nonlocal started
        trials = []
        for options in candidates:
            entrant = Entrant(name, options)
            on_progress(str(entrant), started / planned)
            started += 1
            outcome = compare(validation, [entrant], [horizon])
            trials += [Trial(options, run.score.rmse) for run in outcome.runs]
            reasons.extend(failure.reason for failure in outcome.failures)
        return trials

    untuned = tried("adaptive", [defaults])
    if not untuned or not (trials := tried(model, pairs)):
        raise InvalidInputError(f"Cannot tune on the weeks before the test week: {reasons[0]}.")
    best = min(trials, key=lambda trial: trial.rmse).options
    trials += tried(model, [replace(best, rank=rank) for rank in ranks if rank != first_rank])
    return Search(sorted(trials, key=lambda trial: trial.rmse), len(reasons), untuned[0].rmse)
