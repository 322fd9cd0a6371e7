"""Creating, configuring and describing networks and their models."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from notmf.backend import CHOICES
from notmf_service.config import DEFAULT_LIMITS, Limits
from notmf_service.edits.edit import Edit
from notmf_service.edits.reconcile import apply
from notmf_service.errors import ConflictError, InvalidInputError, NotFoundError
from notmf_service.fits.schedule import fit_status, settings_in_force
from notmf_service.schemas import Model, Neighbour, Network, NetworkStatus
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import Metadata, State
from notmf_service.steps.grid import age_seconds
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store

# Changing these settings would change the meaning of the stored readings.
_FIXED_BY_DATA = "timezone", "unit", "step_minutes"


def put(
    store: Store, name: str, changes: NetworkSettings, *, limits: Limits = DEFAULT_LIMITS
) -> bool:
    """Create the network, or change the settings that `changes` names. True if it is new."""
    if name not in (names := store.names()):
        _refuse_large_model(Metadata(settings=changes), limits)
        if len(names) >= limits.max_networks:
            raise InvalidInputError(
                f"a server holds {limits.max_networks:,} networks, which is the most: "
                "delete one, or raise NOTMF_MAX_NETWORKS"
            )
    while not store.create(name, State(Metadata(settings=changes))):
        with suppress(NotFoundError):  # It was deleted in between, so create it after all.
            apply(store, name, lambda state, _: (_configured(state, changes, limits), None))
            return False
    return True


def describe(store: Store, leases: Leases, name: str) -> Network:
    meta = store.metadata(name)
    status = NetworkStatus(
        version=meta.version,
        details_version=meta.details_version,
        origin=meta.origin,
        origin_age_seconds=age_seconds(meta.origin) if meta.origin else None,
        stale=meta.is_stale,
        fit=fit_status(meta, leases.progress(name)),
        feed_shift=meta.feed_shift,
        **meta.totals.model_dump(exclude={"history_length", "corridors"}),
    )
    settings = settings_in_force(meta)
    return Network(name=name, settings=settings, status=status, warnings=settings.warnings)


def describe_all(store: Store, leases: Leases, names: Iterable[str]) -> list[Network]:
    networks = []
    for name in names:
        with suppress(NotFoundError, ConflictError):  # just deleted, damaged, or of a newer format
            networks.append(describe(store, leases, name))
    return networks


def _refuse_large_model(meta: Metadata, limits: Limits) -> None:
    """Limit a fit's memory, which holds every lag of every factor at every step."""
    hyper = meta.config.hyperparameters()
    if (size := hyper.rank * hyper.order * meta.config.kept_steps) > limits.max_model_size:
        raise InvalidInputError(
            f"`rank` x `order` x `window` is {size:,}, and the most is {limits.max_model_size:,}: "
            "lower one of them, or raise NOTMF_MAX_MODEL_SIZE"
        )


def _configured(state: State, changes: NetworkSettings, limits: Limits) -> Edit | None:
    old = state.meta
    settings = old.settings.merged_with(changes)
    if settings.model_dump() == old.settings.model_dump():
        return None
    for setting in _FIXED_BY_DATA:
        if getattr(settings, setting) == (current := getattr(old.settings, setting)):
            continue
        if len(state.step_index):
            raise ConflictError(
                f"`{setting}` is {current!r} and cannot change once there is data: "
                "`notmf networks copy` makes a new network with other settings"
            )
        state = state.without_readings()

    meta = state.meta.replace(settings=settings)
    if meta.config.resolved() != old.config.resolved():
        _refuse_large_model(meta, limits)
    return Edit(replace(state, meta=meta))


def describe_model(name: str, state: State, segment: str | None = None) -> Model:
    meta = state.meta
    model = Model(
        network=name,
        method=meta.totals.method,
        version=meta.version,
        settings=settings_in_force(meta),
        fits=meta.fits.records,
        timestamps=None,
        temporal_factors=None,
        coefficients=None,
    )
    if state.stream and (factors := state.stream.temporal_factors()):
        in_use = {name: getattr(factors.hyper, name) for name in CHOICES}
        model.settings = model.settings.model_copy(update=in_use | {"model": model.method})
        model.timestamps = list(map(meta.grid.start_of, factors.steps.tolist()))
        model.temporal_factors = factors.x.tolist()
        model.coefficients = factors.a.tolist()
    if segment is not None:
        _, (number,) = state.segments.select([segment])
        found = state.stream.neighbours(number) if state.stream else {}
        model.neighbours = [
            Neighbour(segment_id=state.segments.ids[other], strength=round(strength, 3))
            for other, strength in found.items()
        ]
    return model
