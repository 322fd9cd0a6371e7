"""Prometheus metrics. Counts are summed over a server's processes; the rest come from the store."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from http import HTTPMethod
from typing import get_args

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from notmf_service.errors import DamagedError, ServiceError
from notmf_service.keys import Grant
from notmf_service.schemas import AlertKind, Receipt
from notmf_service.steps.grid import age_seconds
from notmf_service.store.reader import Reader
from notmf_service.store.writer import Store
from notmf_service.web.parameters import TheGrant, TheStore

router = APIRouter(tags=["health"])

_METHODS = frozenset(HTTPMethod)
_OWN_COUNTS = CollectorRegistry()
_LATENCY = Histogram(
    "notmf_request_seconds",
    "Time to answer a request.",
    ["method", "route", "status"],
    buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=_OWN_COUNTS,
)
_ROWS = Counter(
    "notmf_rows", "Rows received, by their fate.", ["network", "outcome"], registry=_OWN_COUNTS
)
_GAUGES = {
    "damaged": "1 if stored data of the network was found unreadable.",
    "segments": "Segments that have had a reading.",
    "step_seconds": "The length of a step.",
    "origin_age_seconds": "Time since the start of the newest step received.",
    "fit_seconds": "How long the latest fit took.",
    "fit_age_seconds": "Time since the latest fit ended.",
    "fit_failed": "1 if the latest fit failed.",
    "feed_shift": "1 while nearly all readings are far from their baselines, to one side.",
    "forecast_mae": "Running error one step ahead, in the network's unit.",
    "profile_mae": "The same error for the hour-of-week mean.",
}


def time_request(method: str, route: str, status: int, seconds: float) -> None:
    _latency(method if method in _METHODS else "other", route, status).observe(seconds)


@cache
def _latency(method: str, route: str, status: int) -> Histogram:
    return _LATENCY.labels(method, route, status)


def count_rows(network: str, receipt: Receipt) -> None:
    for outcome, rows in (("accepted", receipt.accepted), *receipt.skipped.items()):
        _ROWS.labels(network, outcome).inc(rows)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(store: TheStore, grant: TheGrant) -> Response:
    """Metrics for Prometheus. This endpoint answers even while the store is down."""
    registry = CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(_OWN_COUNTS)
    registry.register(_Networks(store))
    shown = registry if grant.networks is None else _OfSomeNetworks(registry, grant)
    return Response(generate_latest(shown), media_type="text/plain; version=0.0.4")


class _OfSomeNetworks(Collector):
    """It leaves out the request times too, since those are of all networks together."""

    def __init__(self, registry: CollectorRegistry, grant: Grant) -> None:
        self._registry, self._grant = registry, grant

    def collect(self) -> Iterator[Metric]:
        for metric in self._registry.collect():
            if metric.name != "notmf_store_up":
                samples = metric.samples
                metric.samples = [
                    s for s in samples if self._grant.covers(s.labels.get("network", ""))
                ]
            yield metric


class _Networks(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        names = None
        with suppress(ServiceError):
            names = self._store.names()
        yield GaugeMetricFamily("notmf_store_up", "1 if the store answers.", names is not None)

        gauges = {
            gauge: GaugeMetricFamily(f"notmf_{gauge}", meaning, labels=["network"])
            for gauge, meaning in _GAUGES.items()
        }
        alerts = GaugeMetricFamily("notmf_alerts_open", "Open alerts.", labels=["network", "kind"])
        for name in names or []:
            with suppress(ServiceError):  # Skip a network that is deleted or of a newer format.
                for gauge, value in _checked(self._store, name):
                    gauges[gauge].add_metric([name], value)
                kinds = [kind for kind, _ in self._store.alerts.read(name)[1].conditions]
                for kind in get_args(AlertKind):
                    alerts.add_metric([name, kind], kinds.count(kind))
        yield from (*gauges.values(), alerts)


def _checked(store: Reader, name: str) -> list[tuple[str, float]]:
    try:
        return [*_measured(store, name), ("damaged", store.has_met_damage(name))]
    except DamagedError:
        return [("damaged", True)]


def _measured(store: Reader, name: str) -> Iterator[tuple[str, float]]:
    meta = store.summary(name).meta
    yield "segments", meta.totals.segments
    yield "step_seconds", 60 * meta.settings.step_minutes
    yield "feed_shift", meta.feed_shift is not None
    if meta.origin:
        yield "origin_age_seconds", age_seconds(meta.origin)
    for fit in meta.fits.records[-1:]:
        yield "fit_seconds", fit.seconds
        yield "fit_age_seconds", age_seconds(fit.finished_at)
        yield "fit_failed", fit.error is not None
    for score in store.accuracy(name):
        if score.lead == 1:
            yield "forecast_mae", score.model.mae
            yield "profile_mae", score.profile.mae
