"""A simulated town of 40 segments, fed to a real store with no server in between."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from notmf_service.backups.backup import back_up, restore
from notmf_service.fits.fitting import fit
from notmf_service.forecasts import ahead as forecasts
from notmf_service.monitoring import reports as monitoring
from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.roads import segments
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from tests.core.streaming.simulated import DAY, FITTED, WEEK, traffic, usual_speeds
from tests.service.api.conftest import network  # noqa: F401

SEGMENTS = 40
START = datetime(2024, 1, 4, tzinfo=UTC)  # a Thursday, as the simulation's first day is


class Town:
    speeds = traffic(FITTED + 2 * WEEK, segments=SEGMENTS, missing=0.1)
    usual = usual_speeds(FITTED + 2 * WEEK, segments=SEGMENTS)

    def __init__(self, store, name):
        self.store, self.name = store, name

    @property
    def state(self):
        return self.store.state(self.name)

    @staticmethod
    def at(hour):
        return START + timedelta(hours=hour)

    def post(self, speeds, hours, *, at_once=True):
        for run in [hours] if at_once else [range(t, t + 1) for t in hours]:
            rows, columns = np.nonzero(~np.isnan(part := speeds[:, run]))
            times = [self.at(run[column]) for column in columns.tolist()]
            table = {
                "segment_id": rows.astype(str),
                "timestamp": times,
                "speed": part[rows, columns],
            }
            receipt = ingest(
                self.store, self.name, pl.DataFrame(table).write_csv().encode(), ReadOptions()
            )
        return receipt

    def fit(self, meanwhile=lambda _: None):
        fit(self.store, self.name, meanwhile)

    def forecast(self, horizon=DAY):
        """With the rows in the simulation's order."""
        ids = list(map(str, range(SEGMENTS)))
        options = {"unit": None, "level": None, "admit": int, "prefetch": lambda *_: False}
        table = forecasts.forecast(self.name, self.state, horizon=horizon, segments=ids, **options)
        return table.columns["speeds"]

    def unwell(self):
        page = segments.list_segments(self.name, self.state, search="", offset=0, limit=99)
        return {s["segment_id"]: s["health"] for s in page["segments"] if s["health"] != "ok"}

    def anomalies(self, **options):
        return monitoring.anomalies(self.name, self.state, threshold=2.5, limit=999, **options)

    def backup(self):
        back_up(self.store, self.name, file := io.BytesIO())
        return file


@pytest.fixture(scope="session")
def store(redis_url):
    with connect(f"{redis_url}?db=13") as redis:
        yield Store(redis)


@pytest.fixture
def empty_town(store, name):
    lifecycle.put(store, name, NetworkSettings())
    return Town(store, name)


@pytest.fixture(scope="session")
def fitted_backup(store):
    lifecycle.put(store, "fitted", NetworkSettings())
    town = Town(store, "fitted")
    town.post(town.speeds, range(FITTED))
    town.fit()
    return town.backup()


@pytest.fixture
def town(store, name, fitted_backup):
    restore(store, name, fitted_backup, replace=False)
    return Town(store, name)
