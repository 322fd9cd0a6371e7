"""Endpoints to declare, list and delete road closures."""

from dataclasses import replace
from typing import Any, TypeVar

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from notmf_service.edits.edit import Edit, EditedSteps
from notmf_service.edits.reconcile import apply
from notmf_service.errors import InvalidInputError
from notmf_service.schemas import Closure, ClosureList
from notmf_service.state.named_lists import NamedSpans
from notmf_service.state.network import State
from notmf_service.web.parameters import Instant, JsonRoute, Label, Name, SegmentId, TheStore

_Spans = TypeVar("_Spans", bound=NamedSpans[Any])

router = APIRouter(
    prefix="/v1/networks/{network}/closures", tags=["closures"], route_class=JsonRoute
)


class ClosureBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    segments: list[SegmentId] = Field(min_length=1, examples=[["a"]])
    start: Instant = Field(examples=["2024-05-06T10:00:00Z"])
    end: Instant = Field(examples=["2024-05-06T12:00:00Z"])


@router.get("")
def list_closures(network: Name, store: TheStore) -> ClosureList:
    """List the closures."""
    return ClosureList(closures=list(store.state(network).closures.by_name.values()))


@router.put("/{name}", responses={201: {"model": Closure, "description": "Created."}})
def put_closure(
    network: Name, name: Label, body: ClosureBody, store: TheStore, response: Response
) -> Closure:
    """Mark segments as closed from `start` up to `end`, and keep their readings from the model."""

    def change(state: State, _: EditedSteps) -> tuple[Edit | None, bool]:
        closures = with_span(state, state.closures, Closure(name=name, **body.model_dump()))
        edit = None if closures is state.closures else Edit(replace(state, closures=closures))
        return edit, name not in state.closures.by_name

    new, is_new = apply(store, network, change)
    response.status_code = 201 if is_new else 200
    return new.closures.by_name[name]


@router.delete("/{name}", status_code=204)
def delete_closure(network: Name, name: Label, store: TheStore) -> None:
    """Delete a closure, as if it had never been declared. To reopen a road, change its `end`."""

    def change(state: State, _: EditedSteps) -> tuple[Edit, None]:
        return Edit(replace(state, closures=state.closures.without(name, network=network))), None

    apply(store, network, change)


def with_span(state: State, spans: _Spans, span: Closure) -> _Spans:
    """Add a closure or an override. Those that ended before the oldest step make room for it."""
    start, end = state.meta.grid.ordered(span.start, span.end)
    if start == end:
        raise InvalidInputError(f"`end` is the same as `start`: the {spans.noun} must last a while")
    state.require_known(segments := list(dict.fromkeys(span.segments)))
    span = span.model_copy(update={"segments": segments, "start": start, "end": end})
    if spans.by_name.get(span.name) == span:
        return spans
    oldest = state.meta.totals.oldest
    current = [each for each in spans.by_name.values() if not oldest or each.end > oldest]
    return spans.replaced_by([*current, span])
