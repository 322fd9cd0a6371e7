"""Probes for an orchestrator."""

from fastapi import APIRouter

from notmf_service.schemas import Health
from notmf_service.web.parameters import TheStore

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def liveness() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz")
def readiness(store: TheStore) -> Health:
    """The store would take a commit."""
    store.ping()
    return Health()
