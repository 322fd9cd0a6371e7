"""Several methods on one data set."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from threadpoolctl import threadpool_limits

from notmf import Forecaster, NoTMF
from notmf_service.backtest.dataset import Dataset
from notmf_service.backtest.methods.registry import Entrant
from notmf_service.backtest.outcome import Factorization, Failure, Outcome, Run
from notmf_service.backtest.protocol import Rolled, roll
from notmf_service.backtest.scoring import score

_CELLS_WORTH_THREADS = 10_000_000


class OnProgress(Protocol):
    def __call__(self, doing: str, done: float, /) -> object:
        """`done` is the share of the whole job."""


def unwatched(doing: str, done: float) -> None:
    """For a job that nobody is watching."""


def compare(
    dataset: Dataset,
    entrants: Sequence[Entrant],
    horizons: Sequence[int],
    on_progress: OnProgress = unwatched,
) -> Outcome:
    runs: list[Run] = []
    failures: list[Failure] = []
    factorization, done = None, 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        on_progress(str(entrant), done / len(entrants))

    for number, entrant in enumerate(entrants):
        done = number
        advance(0)
        try:
            method = entrant.build()
            with fitting_threads(dataset):
                for rolled in roll(method, dataset.speeds, dataset.test_start, horizons, advance):
                    runs.append(_scored(entrant, rolled, dataset))
                    factorization = factorization or _factorization(entrant, rolled)
        except Exception as error:  # whatever befalls one method, the others' results are kept
            failures.append(Failure(str(entrant), str(error) or type(error).__name__))
    return Outcome(dataset, runs, factorization, failures)


def fitting_threads(dataset: Dataset) -> AbstractContextManager[object]:
    """On small matrices, BLAS threads spend longer waiting for each other than working."""
    small = dataset.speeds.size < _CELLS_WORTH_THREADS
    return threadpool_limits(1, "blas") if small else nullcontext()


def _scored(entrant: Entrant, rolled: Rolled, dataset: Dataset) -> Run:
    truth = dataset.speeds[:, dataset.test_start :]
    return Run(
        method=entrant.name,
        horizon=rolled.horizon,
        order=entrant.options.order,
        season=entrant.options.season,
        rank=entrant.options.rank,
        score=score(truth, rolled.forecasts, dataset.settings.unit, rolled.bounds),
        seconds=rolled.seconds,
        forecasts=rolled.forecasts,
    )


def _factorization(entrant: Entrant, rolled: Rolled) -> Factorization | None:
    if not isinstance(rolled.model, Forecaster | NoTMF):
        return None
    return Factorization(entrant.name, rolled.model.temporal_factors, rolled.model.coefficients)
