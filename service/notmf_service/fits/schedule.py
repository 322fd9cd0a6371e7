"""When a network is due a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from notmf_service.schemas import FitStatus
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import FitAttempt, FitLog, Metadata

# A model that has missed this share of the segments or of the history is refitted early.
_OUTGROWN = 0.1
_CORRECTED_OF_A_STEP, _CORRECTED_OF_A_DAY = 0.1, 0.1


def settings_in_force(meta: Metadata) -> NetworkSettings:
    """The settings with their defaults spelled out."""
    defaults = asdict(meta.config.resolved()) | {"refit_every": _refit_every(meta)}
    defaults["stale_after_minutes"] = meta.stale_after_minutes
    del defaults["steps_per_hour"]
    return meta.settings.model_copy(update=defaults)


def shortfall(meta: Metadata) -> str | None:
    """Why there is too little history to fit, if there is."""
    config, held = meta.config, meta.totals.history_length
    if held >= (needed := config.needed_steps):
        return None
    remedy = "raise `window`" if config.kept_steps < needed else "post more history"
    if needed > 2 * config.day:
        remedy += ", or set a shorter `season`"
    return (
        f"a fit needs {needed} steps of history ({needed / config.day:.3g} days) and the "
        f"network has {held}: {remedy}"
    )


def is_due(meta: Metadata) -> bool:
    served, failed = meta.fits.served, meta.fits.failed
    if shortfall(meta):
        return False
    if meta.fits.requested > max((a.inputs for a in (served, failed) if a), default=0):
        return True
    if failed:
        return _steps_since(failed, meta) >= meta.config.day
    if not served:
        return True
    if not (refit_every := _refit_every(meta)):
        return False
    return (
        _steps_since(served, meta) >= refit_every
        or meta.totals.segments > (1 + _OUTGROWN) * served.record.segments
        or meta.backfill - served.backfill > _OUTGROWN * served.record.readings
    )


def refitting_without(meta: Metadata, before: Metadata, steps: Sequence[int]) -> Metadata:
    """Ask for a fit because readings in these steps were removed, corrected or set aside.

    A network with no scheduled refits is refitted only if its model may have used those readings.
    """
    served = before.fits.served
    if before.totals.method == "profile":  # The first fit may be under way.
        return meta.replace(fits=FitLog(requested=meta.inputs, records=meta.fits.records))
    if (
        not served
        or _refit_every(before)
        # A due fit may be using those readings now, and a requested fit may have failed on them.
        or is_due(before)
        or before.fits.requested > served.inputs
        or any(before.grid.start_of(t) <= served.record.origin for t in steps)
    ):
        return meta.replace(fits=meta.fits.replace(requested=meta.inputs))
    return meta


def after_correction(meta: Metadata, before: Metadata, corrected: Mapping[int, int]) -> Metadata:
    """Ask for a fit once many readings were corrected. `corrected` counts them for each step."""
    usual = before.totals.readings / max(before.totals.steps, 1)
    if not meta.origin or (count := sum(corrected.values())) <= _CORRECTED_OF_A_STEP * usual:
        return meta
    (earlier, then), now, day = before.corrections, meta.grid.step_of(meta.origin), meta.config.day
    count += earlier if abs(now - then) < day else 0
    meta = meta.replace(corrections=(count, now))
    is_large = count >= _CORRECTED_OF_A_DAY * usual * day
    return refitting_without(meta, before, list(corrected)) if is_large else meta


def fit_status(meta: Metadata, progress: float | None) -> FitStatus:
    served, failed = meta.fits.served, meta.fits.failed
    fitted_at = served.record.finished_at if served else None
    if is_due(meta):
        state = "queued" if progress is None else "running"
        return FitStatus(state=state, progress=progress, fitted_at=fitted_at)
    if failed:
        return FitStatus(state="failed", detail=failed.record.error, fitted_at=fitted_at)
    if served and meta.fits.requested <= served.inputs:
        return FitStatus(state="fitted", fitted_at=fitted_at)
    return FitStatus(state="waiting_for_data", detail=shortfall(meta), fitted_at=fitted_at)


def _refit_every(meta: Metadata) -> int:
    if meta.settings.refit_every is not None:
        return meta.settings.refit_every
    if meta.settings.model != "adaptive":
        return 0
    if not (served := meta.fits.served):
        return meta.config.week
    # Older records lack `history_length`, so assume that the model was fitted on two seasons.
    return meta.config.refit_after(served.history_length or meta.config.two_seasons)


def _steps_since(attempt: FitAttempt, meta: Metadata) -> int:
    return abs((meta.origin or attempt.record.origin) - attempt.record.origin) // meta.grid.length
