"""When a network is due a fit."""

from dataclasses import asdict

from notmf_service.schemas import FitStatus
from notmf_service.settings import NetworkSettings
from notmf_service.store.state import Attempt, Facts

# A model that has missed this share of the segments or of the history is refitted early.
_OUTGROWN = 0.1


def settings_in_force(facts: Facts) -> NetworkSettings:
    """The settings with their defaults spelled out."""
    defaults = asdict(facts.recipe.resolved()) | {"refit_every": _refit_every(facts)}
    del defaults["steps_per_hour"]
    return facts.settings.model_copy(update=defaults)


def shortfall(facts: Facts) -> str | None:
    """Why there is too little history to fit, if there is."""
    recipe, held = facts.recipe, facts.holdings.history_length
    if held >= (needed := recipe.needed_steps):
        return None
    remedy = "raise `window`" if recipe.kept_steps < needed else "post more history"
    return (
        f"a fit needs {needed} steps of history ({needed / recipe.day:.3g} days) and there are "
        f"{held}: {remedy}, or set a shorter `season`"
    )


def is_due(facts: Facts) -> bool:
    served, failed = facts.fits.served, facts.fits.failed
    if shortfall(facts):
        return False
    if facts.fits.requested > max((a.inputs for a in (served, failed) if a), default=0):
        return True
    if failed:
        return _steps_since(failed, facts) >= facts.recipe.day
    if not served:
        return True
    if not (refit_every := _refit_every(facts)):
        return False
    return (
        _steps_since(served, facts) >= refit_every
        or facts.holdings.segments > (1 + _OUTGROWN) * served.record.segments
        or facts.backfill - served.backfill > _OUTGROWN * served.record.readings
    )


def fit_status(facts: Facts, progress: float | None) -> FitStatus:
    served, failed = facts.fits.served, facts.fits.failed
    fitted_at = served.record.finished_at if served else None
    if is_due(facts):
        state = "queued" if progress is None else "running"
        return FitStatus(state=state, progress=progress, fitted_at=fitted_at)
    if failed:
        return FitStatus(state="failed", detail=failed.record.error, fitted_at=fitted_at)
    if served and facts.fits.requested <= served.inputs:
        return FitStatus(state="fitted", fitted_at=fitted_at)
    return FitStatus(state="waiting_for_data", detail=shortfall(facts), fitted_at=fitted_at)


def _refit_every(facts: Facts) -> int:
    if facts.settings.refit_every is not None:
        return facts.settings.refit_every
    return facts.recipe.week if facts.settings.model == "adaptive" else 0


def _steps_since(attempt: Attempt, facts: Facts) -> int:
    return abs((facts.origin or attempt.record.origin) - attempt.record.origin) // facts.grid.length
