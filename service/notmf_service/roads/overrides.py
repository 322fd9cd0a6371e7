"""An operator's word that some readings are sound or faulty, whatever the sensor checks say."""

from dataclasses import replace
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import Field

from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.roads.closures import ClosureBody, with_span
from notmf_service.schemas import Override, OverrideList
from notmf_service.state.network import State
from notmf_service.web.parameters import JsonRoute, Label, Name, TheStore

router = APIRouter(
    prefix="/v1/networks/{network}/overrides", tags=["overrides"], route_class=JsonRoute
)


class OverrideBody(ClosureBody):
    verdict: Literal["sound", "faulty"] = Field(
        description="`faulty` sets the readings aside, and `sound` makes them count."
    )


@router.get("")
def list_overrides(network: Name, store: TheStore) -> OverrideList:
    """List the overrides."""
    return OverrideList(overrides=list(store.state(network).overrides.by_name.values()))


@router.put("/{name}", responses={201: {"model": Override, "description": "Created."}})
def put_override(
    network: Name, name: Label, body: OverrideBody, store: TheStore, response: Response
) -> Override:
    """Overrule the sensor checks for some segments, from `start` up to `end`."""

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, bool]:
        overrides = with_span(state, state.overrides, Override(name=name, **body.model_dump()))
        edit = None if overrides is state.overrides else Edit(replace(state, overrides=overrides))
        return edit, name not in state.overrides.by_name

    new, is_new = apply(store, network, change)
    response.status_code = 201 if is_new else 200
    return new.overrides.by_name[name]


@router.delete("/{name}", status_code=204)
def delete_override(network: Name, name: Label, store: TheStore) -> None:
    """Leave those readings to the sensor checks again."""

    def change(state: State, _: EditedSteps) -> tuple[Edit, None]:
        return Edit(replace(state, overrides=state.overrides.without(name, network=network))), None

    apply(store, network, change)
