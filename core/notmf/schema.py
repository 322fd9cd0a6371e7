"""The stored form of a model: a JSON outline plus named arrays.

Model state is a tree of frozen dataclasses. An update builds a new tree that shares every array
that did not change, so a store can tell what to write by identity alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from notmf.errors import InputError
from notmf.factorization.hyperparameters import Hyperparameters
from notmf.factorization.rolling import Dynamics, Rolling
from notmf.factorization.sufficient_stats import SufficientStats
from notmf.readings import Step
from notmf.streaming.features.holidays import HolidayEffect, Holidays
from notmf.streaming.features.journal import Journal, LateUpdate, StepUpdate
from notmf.streaming.features.running_stats import RunningStats
from notmf.streaming.models.blending import Blend
from notmf.streaming.models.factors import Dictionary, FactorForecast, Factors
from notmf.streaming.models.intervals import Calibration
from notmf.streaming.models.perceptron import Perceptron
from notmf.streaming.models.predictor import ForecastPlan, Predictor
from notmf.streaming.models.residual import Regression, ResidualModel
from notmf.streaming.models.short_range import ShortRangeModel
from notmf.streaming.models.sudden_jams import LatestReadings
from notmf.streaming.scoring.evaluation import OneStepForecast, PendingForecast, RollingMetrics
from notmf.streaming.stream import Stream

FORMAT = 3

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Record:
    """How a class is stored. A key that older data lacks takes `defaults`, or else the class's."""

    kind: type
    keys: str  # each is `key`, or `key:attribute` where the two differ
    defaults: Mapping[str, object] = field(default_factory=dict)


_FEATURES_OF_FORMAT_1 = {
    "features": (
        *("latest_residual", "clipped_residual", "persistent_residual", "rescaled_residual"),
        *("hours_residual", "day_residual", "day_speed", "seasonal_gain", "baseline_change"),
        *("mean_speed", "weekday_speed", "adjacent_speed", "slope_in_hour", "same_hour_residual"),
        *("adjacent_residual", "same_hour_speed", "intercept", "notmf_seasonal", "notmf_deviation"),
    )
}

# Tags and keys are in users' data and never change. Classes and attributes may.
RECORDS = {
    "Step": Record(Step, "segments speeds ends depth"),
    "Hyperparameters": Record(
        Hyperparameters,
        "rank order season first_difference gamma rho cg_iterations window ridge max_radius recent",
    ),
    "Evidence": Record(SufficientStats, "gram moment"),
    "Dynamics": Record(Dynamics, "x:recent a settled"),
    "Rolling": Record(Rolling, "hyper w steps evidence:sufficient_stats warm_start current"),
    "Dictionary": Record(Dictionary, "w determined center scale"),
    "Factors": Record(Factors, "dictionary rolling week is_daily"),
    "Trend": Record(FactorForecast, "dictionary steps future usual:seasonal news:recency"),
    "Memory": Record(
        RunningStats,
        "steps_per_hour rest_days rows stamps:decayed_to typical_speed "
        "typical_scatter:typical_scale steps last_step last_speed holidays top_speeds",
        {"top_speeds": None},
    ),
    "Holidays": Record(Holidays, "spans effects"),
    "HolidayEffect": Record(HolidayEffect, "label step prior product square"),
    "Closing": Record(StepUpdate, "t step now"),
    "Amendment": Record(LateUpdate, "t removed added steps now"),
    "Journal": Record(Journal, "checkpoint changes:updates"),
    "Regression": Record(Regression, "normal weights lessons:updates"),
    "Correction": Record(ResidualModel, "features leads regressions", _FEATURES_OF_FORMAT_1),
    "Predictor": Record(Predictor, "factors correction:residual_model short_range blend"),
    "Perceptron": Record(Perceptron, "center scale layers"),
    "ShortRange": Record(
        ShortRangeModel, "free_flow profile noise neighbours strengths rest_days inputs network"
    ),
    "Blend": Record(Blend, "leads moments"),
    "Projection": Record(
        ForecastPlan,
        "steps trend:factors weights features blend short_range recent",
        _FEATURES_OF_FORMAT_1,
    ),
    "Calibration": Record(Calibration, "leads counts congested"),
    "Scorecard": Record(RollingMetrics, "leads days sums:totals"),
    "Issued": Record(PendingForecast, "target lead segments table candidates congestion members"),
    "Expectation": Record(
        OneStepForecast,
        "origin segments projection:plan offsets typical_speed typical_scatter:typical_scale",
    ),
    "LatestReadings": Record(LatestReadings, "segments speeds"),
    "Stream": Record(
        Stream,
        "origin segments newest:open_step journal predictor calibration scorecard:metrics "
        "issued:pending expectation:one_step closed retired latest",
    ),
}

ATTRIBUTES = {
    tag: {pair.split(":")[0]: pair.split(":")[-1] for pair in record.keys.split()}
    for tag, record in RECORDS.items()
}
_TAGS = {record.kind: tag for tag, record in RECORDS.items()}
_PLAIN = {int, float, str, type(None)}
_NOTHING = None, None


def flatten(root: object, *, prefix: str = "", named: Arrays | None = None) -> tuple[Any, Arrays]:
    """Split a tree of records, tuples, arrays and scalars into its outline and its arrays.

    Each array is listed once: under its name in `named`, or else under `prefix` and a number.
    """
    names = {id(array): name for name, array in (named or {}).items()}
    arrays: dict[str, NDArray[Any]] = {}

    def listed(array: NDArray[Any]) -> str:
        if not (name := names.get(id(array))):
            name = names[id(array)] = f"{prefix}{len(arrays)}"
        arrays[name] = array
        return name

    return _outline(root, listed), arrays


def _outline(node: Any, listed: Callable[[NDArray[Any]], str]) -> Any:
    if isinstance(node, np.ndarray):
        return {"array": listed(node)}
    if isinstance(node, tuple):
        return [item if type(item) in _PLAIN else _outline(item, listed) for item in node]
    if tag := _TAGS.get(type(node)):
        parts = {key: _outline(getattr(node, to), listed) for key, to in ATTRIBUTES[tag].items()}
        return {"record": tag, "fields": parts}
    return node.item() if isinstance(node, np.generic) else node


def rebuild(outline: Any, arrays: Arrays, *, like: tuple[Any, Any] = _NOTHING) -> Any:
    """The inverse of `flatten`.

    `like` is an earlier outline with its tree, whose unchanged branches the new tree will share.
    """
    if not isinstance(outline, list | dict):
        return outline
    old_outline, old = like
    if outline == old_outline:
        return old
    if isinstance(outline, list):
        olds = iter(zip(old_outline, old, strict=True) if isinstance(old_outline, list) else ())
        return tuple(rebuild(item, arrays, like=next(olds, _NOTHING)) for item in outline)
    if "array" in outline:
        return arrays[outline["array"]]
    if not (record := RECORDS.get(tag := outline["record"])):
        raise _unknown(f"a record {tag!r}")
    parts = dict(record.defaults)
    old_fields = old_outline["fields"] if type(old) is record.kind else {}
    for key, part in outline["fields"].items():
        if not (attribute := ATTRIBUTES[tag].get(key)):
            raise _unknown(f"a field {key!r} of {tag!r}")
        like = (old_fields[key], getattr(old, attribute)) if key in old_fields else _NOTHING
        parts[attribute] = rebuild(part, arrays, like=like)
    return record.kind(**parts)


def branch(outline: Any, attribute: str) -> Any:
    """The outline of one attribute of a record."""
    keys = {to: key for key, to in ATTRIBUTES[outline["record"]].items()}
    return outline["fields"][keys[attribute]]


def _unknown(what: str) -> InputError:
    return InputError(
        f"the stored model has {what}, which this notmf does not know: "
        "upgrade notmf if a newer one wrote it, or else restore a backup"
    )
