"""Taking a bad range of readings back."""

from dataclasses import replace
from datetime import datetime

from notmf.readings import SILENCE
from notmf_service.networks.catalog import emptied
from notmf_service.networks.schedule import settings_in_force
from notmf_service.schemas import Deletion
from notmf_service.store.state import Edit, FitLog, State
from notmf_service.store.writer import Store


def retract(store: Store, name: str, start: datetime, end: datetime) -> Deletion:
    def change(state: State) -> tuple[Edit | None, Deletion]:
        edit = _edit(store, name, state, state.facts.grid.span(start, end))
        after = edit.state if edit else state
        deleted = int(state.ledger.readings.sum() - after.ledger.readings.sum())
        return edit, Deletion(
            deleted=deleted, origin=after.facts.origin, version=after.facts.version
        )

    return store.transact(name, change)


def _edit(store: Store, name: str, state: State, span: range) -> Edit | None:
    doomed = [t for t in state.ledger.steps.tolist() if t in span]
    if not state.stream or not (doomed or state.stream.origin in span):
        return None
    gone, ledger = dict.fromkeys(doomed), state.ledger.without(doomed)
    facts = state.facts.with_new_inputs()
    if not len(ledger):
        return Edit(emptied(replace(state, facts=facts)), gone, gone)

    origin, changes = state.stream.origin, dict.fromkeys(doomed, SILENCE)
    if origin in span:
        origin = int(ledger.steps[-1])
        facts = facts.but(origin=facts.grid.start_of(origin))
        changes |= store.history(name, [origin])
    stream = state.stream.update(changes, store.history(name, changes), origin=origin)

    # W may have learned from the bad readings. One that must stay fixed is refitted only if it did.
    if not stream.predictor.factors:  # The first fit may be under way.
        facts = facts.but(fits=FitLog(requested=facts.inputs, records=facts.fits.records))
    elif (served := facts.fits.served) and (
        settings_in_force(facts).refit_every
        or span.start <= facts.grid.step_of(served.record.origin)
    ):
        facts = facts.but(fits=facts.fits.but(requested=facts.inputs))
    return Edit(replace(state, facts=facts, ledger=ledger, stream=stream), gone, gone)
