"""Endpoints for networks and their models."""

import asyncio
import time
from typing import Annotated

from fastapi import APIRouter, Body, Response
from fastapi.concurrency import run_in_threadpool

from notmf_service.errors import UnavailableError
from notmf_service.fits import fitting
from notmf_service.networks import lifecycle
from notmf_service.schemas import Model, Network, NetworkList
from notmf_service.settings import NetworkSettings
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from notmf_service.web.parameters import JsonRoute, Name, TheGrant, TheLeases, TheLimits, TheStore

router = APIRouter(prefix="/v1/networks", tags=["networks"], route_class=JsonRoute)

_WORKER_TIMEOUT_SECONDS = 20
_POLL_SECONDS = 0.1

Changes = Annotated[
    NetworkSettings | None,
    Body(openapi_examples={"example": {"value": {"timezone": "Europe/Copenhagen"}}}),
]


@router.get("")
def list_networks(store: TheStore, leases: TheLeases, grant: TheGrant) -> NetworkList:
    """List the networks that the key is for."""
    return NetworkList(
        networks=lifecycle.describe_all(store, leases, filter(grant.covers, store.names()))
    )


@router.put("/{network}", responses={201: {"model": Network, "description": "Created."}})
def put_network(
    network: Name,
    store: TheStore,
    leases: TheLeases,
    limits: TheLimits,
    response: Response,
    changes: Changes = None,
) -> Network:
    """Create a network, or change the settings named in the body."""
    if lifecycle.put(store, network, changes or NetworkSettings(), limits=limits):
        response.status_code = 201
    return lifecycle.describe(store, leases, network)


@router.get("/{network}")
def get_network(
    network: Name, store: TheStore, leases: TheLeases, defaults: bool = True
) -> Network:
    """A network's settings and status. With `defaults=false`, unset settings stay null."""
    about = lifecycle.describe(store, leases, network)
    if not defaults:
        about.settings = store.metadata(network).settings
    return about


@router.delete("/{network}", status_code=204)
def delete_network(network: Name, store: TheStore) -> None:
    """Remove a network with all its readings."""
    store.delete(network)


@router.post(
    "/{network}/fit", status_code=202, responses={200: {"model": Network, "description": "Fitted."}}
)
async def fit(
    network: Name, store: TheStore, leases: TheLeases, response: Response, wait: bool = False
) -> Network:
    """Fit the model on all readings so far. With `wait`, answer once the new model is served."""
    requested = await run_in_threadpool(fitting.request_fit, store, network)
    if wait:
        await _fitted(store, leases, network, requested)
        response.status_code = 200
    return await run_in_threadpool(lifecycle.describe, store, leases, network)


@router.get("/{network}/model")
def get_model(network: Name, store: TheStore, segment: str | None = None) -> Model:
    """The model's settings, latest fits, factors and coefficients, and `segment`'s neighbours."""
    return lifecycle.describe_model(network, store.state(network), segment)


async def _fitted(store: Store, leases: Leases, network: str, requested: int) -> None:
    worker_seen = time.monotonic()
    while not await run_in_threadpool(fitting.is_fitted, store, network, requested):
        if await run_in_threadpool(leases.has_worker):
            worker_seen = time.monotonic()
        elif time.monotonic() - worker_seen > _WORKER_TIMEOUT_SECONDS:
            raise UnavailableError(
                "the fit is queued, but no worker is running: start `notmf worker`"
            )
        await asyncio.sleep(_POLL_SECONDS)
