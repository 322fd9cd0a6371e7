"""Endpoints that tell how a network is doing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from notmf_service.monitoring import reports as monitoring
from notmf_service.monitoring.reports import congestion
from notmf_service.schemas import Accuracy, Anomalies, Congestion, Coverage
from notmf_service.web.parameters import BoundingBox, Instant, Name, TheStore, box_of

router = APIRouter(prefix="/v1/networks/{network}", tags=["monitoring"])


class AnomalyQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    threshold: float = Field(default=2.5, ge=1, description="Lowest score to list; 1 is a bound.")
    limit: int = Field(default=100, ge=1, le=10_000)
    start: Instant | None = Field(default=None, description="Searches from this time on.")
    end: Instant | None = None
    bbox: BoundingBox | None = None


@router.get("/coverage")
def get_coverage(
    network: Name, store: TheStore, steps: Annotated[int, Query(ge=1, le=20_160)] = 168
) -> Coverage:
    """How many segments reported in each of the latest steps."""
    return monitoring.coverage(network, store.state(network), steps=steps)


@router.get("/congestion")
def get_congestion(
    network: Name, start: Instant, end: Instant, request: Request, store: TheStore
) -> Congestion:
    """The network's mean ratio of speed to free-flow speed at each step, and the typical ratio."""
    admit = request.state.budget.admit_reply
    return congestion(store, network, store.state(network), start, end, admit)


@router.get("/accuracy")
def get_accuracy(network: Name, store: TheStore) -> Accuracy:
    """Errors and interval coverage by steps ahead, beside the errors of the hour-of-week mean."""
    return monitoring.accuracy(network, store.state(network))


@router.get("/anomalies")
def get_anomalies(
    network: Name, query: Annotated[AnomalyQuery, Query()], store: TheStore
) -> Anomalies:
    """Readings far outside their forecast, worst first: each segment's latest, or in a range."""
    state = store.state(network)
    return monitoring.anomalies(
        network, state, **query.model_dump(exclude={"bbox"}), bbox=box_of(query.bbox)
    )
