"""The application: its resources, its routes and its errors."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from notmf_service.alerts import endpoints as alerts
from notmf_service.alerts.watcher import watch
from notmf_service.alerts.webhooks import Courier
from notmf_service.api import health
from notmf_service.api.access import Access, document_keys
from notmf_service.api.admission import Admission
from notmf_service.api.compression import Compression
from notmf_service.api.fast_path import ForecastFastPath
from notmf_service.api.normalizing import Normalizing
from notmf_service.api.pacing import LingeringClose
from notmf_service.api.problems import PROBLEMS, answer_unrouted, report_problems
from notmf_service.api.recording import Recording
from notmf_service.backups import endpoints as backups
from notmf_service.config import ServerConfig
from notmf_service.dashboard.endpoints import page_router
from notmf_service.forecasts import endpoints as forecasts
from notmf_service.monitoring import endpoints as monitoring
from notmf_service.monitoring import metrics
from notmf_service.networks import endpoints as networks
from notmf_service.observations import endpoints as observations
from notmf_service.queues import endpoints as queues
from notmf_service.roads import closures, corridors, overrides
from notmf_service.roads import endpoints as segments
from notmf_service.store.async_reader import AsyncReader, revision_client
from notmf_service.store.connection import connect
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from notmf_service.travel import endpoints as travel
from notmf_service.trips import endpoints as trips
from notmf_service.web.openapi import complete_schema

_DESCRIPTION = """\
Post sparse road speeds, and read forecasts for every segment.

To try it: create a network, post observations, then get its forecast. The examples work as given.
"""


def create_app(config: ServerConfig) -> FastAPI:
    if not (url := config.redis_url):
        raise ValueError("the application needs a Redis URL: set NOTMF_REDIS_URL")

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        with connect(url) as redis:
            async with revision_client(url) as revisions:
                store = Store(redis, cached_bytes=config.limits.max_cached_bytes)
                async_reader = AsyncReader(store, revisions)
                sweeping = asyncio.create_task(async_reader.forget_deleted())
                stop = _start_alerting(config, store)
                yield {
                    "store": store,
                    "async_reader": async_reader,
                    "leases": Leases(redis),
                    "limits": config.limits,
                }
                stop.set()
                sweeping.cancel()

    app = FastAPIOffline(
        title="notmf",
        version=version("notmf"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,  # `answer_unrouted` does this
        exception_handlers={HTTPException: answer_unrouted},
        responses=PROBLEMS,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # `Recording` does this
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    _wrap(app, config)
    report_problems(app)
    for module in (
        networks,
        observations,
        forecasts,
        segments,
        closures,
        overrides,
        travel,
        trips,
        queues,
        corridors,
        alerts,
        backups,
        monitoring,
        health,
        metrics,
    ):
        app.include_router(module.router)
    app.include_router(page_router(config))
    complete_schema(app)
    if config.has_keys:
        document_keys(app)
    return app


def _start_alerting(config: ServerConfig, store: Store) -> threading.Event:
    """Watch for alerts and deliver them, until the returned event is set."""
    secret = config.webhook_secret.get_secret_value() if config.webhook_secret else ""
    couriers = [Courier(store, str(url), secret).run for url in config.webhooks]
    stop = threading.Event()
    threading.Thread(target=watch, args=[store, stop], daemon=True).start()
    for run in couriers:
        threading.Thread(target=run, args=[stop], daemon=True).start()
    return stop


def _wrap(app: FastAPI, config: ServerConfig) -> None:
    """A request passes through these from the last to the first."""
    app.add_middleware(Compression)
    app.add_middleware(ForecastFastPath)
    app.add_middleware(Admission, config.limits)
    app.add_middleware(Access, config)
    if config.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=config.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=[
                "ETag",
                "Omitted-Segments",
                "Retry-After",
                "Set-Aside-Segments",
                "X-Request-ID",
            ],
        )
    app.add_middleware(LingeringClose)
    app.add_middleware(Recording)
    app.add_middleware(Normalizing, config.root_path)
