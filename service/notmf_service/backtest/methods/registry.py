"""Every method by name, with the options that it takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

from notmf import Forecaster, NoTMF
from notmf_service.backtest.methods.baselines import Last, Profile, SeasonalNaive
from notmf_service.backtest.methods.bayesian import BTMF, BTRMF
from notmf_service.backtest.methods.boosting import LightGBM
from notmf_service.backtest.methods.ctnnm import CTNNM
from notmf_service.backtest.methods.interface import Method, Options
from notmf_service.backtest.methods.trmf import TRMF
from notmf_service.errors import InvalidInputError
from notmf_service.settings import ModelName


def _chosen(options: Options) -> dict[str, Any]:
    names = "order", "season", "rank", "gamma", "rho"
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _served(model: ModelName, options: Options) -> Method:
    return Forecaster(model=model, step_minutes=60 // options.steps_per_hour, **_chosen(options))


def _twice_differenced(options: Options) -> Method:
    return NoTMF(first_difference=True, **{"season": options.week} | _chosen(options))


def _undifferenced(options: Options) -> Method:
    return NoTMF(**_chosen(replace(options, season=0)))


@dataclass(frozen=True)
class _Entry:
    build: Callable[[Options], Method]
    takes: tuple[str, ...] = ()
    quick: bool = False


_UNSEASONAL = "order", "rank"
_SEASONAL = *_UNSEASONAL, "season"

METHODS = {
    "adaptive": _Entry(partial(_served, "adaptive"), _SEASONAL, quick=True),
    "paper": _Entry(partial(_served, "paper"), _SEASONAL, quick=True),
    "notmf-1st": _Entry(_twice_differenced, _SEASONAL, quick=True),
    "tmf": _Entry(_undifferenced, _UNSEASONAL, quick=True),
    "trmf": _Entry(TRMF, _SEASONAL),
    "btmf": _Entry(BTMF, _SEASONAL),
    "btrmf": _Entry(BTRMF, _SEASONAL),
    "ctnnm": _Entry(CTNNM),
    "lightgbm": _Entry(LightGBM),
    "profile": _Entry(Profile, quick=True),
    "last": _Entry(lambda _: Last(), quick=True),
    "seasonal-naive": _Entry(SeasonalNaive, ("season",), quick=True),
}


@dataclass(frozen=True)
class Entrant:
    """A method with one choice of options."""

    name: str
    options: Options

    def build(self) -> Method:
        return METHODS[self.name].build(self.options)

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{k}={v:g}" for k, v in _chosen(self.options).items())])


def select(listed: str) -> list[str]:
    """The methods in a comma list, where `quick` and `all` stand for several."""
    groups = {
        "quick": [name for name, entry in METHODS.items() if entry.quick],
        "all": [name for name in METHODS if name != "lightgbm" or find_spec("lightgbm")],
    }
    words = [word.strip().lower() for word in listed.split(",")]
    if unknown := [word for word in words if word not in METHODS and word not in groups]:
        raise InvalidInputError(
            f"--methods: there is no {unknown[0]!r}. Choose from {', '.join([*METHODS, *groups])}."
        )
    return list(dict.fromkeys(name for word in words for name in groups.get(word, [word])))


def entrants(
    names: Sequence[str], choices: Mapping[str, Sequence[int]], *, steps_per_hour: int
) -> list[Entrant]:
    """Each method with every combination of the choices that it takes."""
    field = []
    for name in names:
        varied = [option for option in METHODS[name].takes if choices.get(option)]
        for values in product(*(choices[option] for option in varied)):
            chosen = dict(zip(varied, values, strict=True))
            field.append(Entrant(name, Options(steps_per_hour=steps_per_hour, **chosen)))
    return field
