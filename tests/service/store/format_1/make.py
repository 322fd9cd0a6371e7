"""Write the fixture of format 1, from a simulated city: two backups and their forecasts.

    python tests/service/store/format_1/make.py

Every release must open these files, so remake them only while the format is unreleased.
"""

import io
import json
import lzma
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from notmf_service.networks import catalog
from notmf_service.networks.backup import back_up
from notmf_service.networks.directory import put_segments
from notmf_service.networks.fitting import fit
from notmf_service.networks.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.simulation import City
from notmf_service.store.connection import connect
from notmf_service.store.embedded import embedded_store
from notmf_service.store.writer import Store

HERE = Path(__file__).parent
SEGMENTS, START = 4, 473_352  # The first hour of 2024.
FITTED_AT = START + 3 * 168


def build(store, model):
    def post(frame):
        ingest(store, model, frame.write_csv().encode(), ReadOptions())

    city = City(SEGMENTS, seed=1, missing=0.3)
    catalog.put(store, model, NetworkSettings(model=model, rank=3, simulated=True))
    put_segments(store, model, city.streets().write_csv().encode())
    post(city.frame(START, FITTED_AT))
    fit(store, model, lambda _: None)
    for hour in range(FITTED_AT, FITTED_AT + 3):
        post(frame := city.frame(hour, hour + 1))
    post(frame.with_columns(pl.col("timestamp") + timedelta(minutes=20), pl.col("speed") + 2))


def record(store, model):
    back_up(store, model, file := io.BytesIO())
    (HERE / f"{model}.notmf.xz").write_bytes(lzma.compress(file.getvalue()))
    state = store.state(model)
    speeds = state.stream.forecast(np.arange(1, 7), np.arange(SEGMENTS)).speeds
    readings = state.facts.holdings.readings
    return {"readings": readings, "speeds": speeds.astype(float).round(3).tolist()}


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as directory,
        embedded_store(Path(directory)) as url,
        connect(url) as redis,
    ):
        expected = {}
        for model in "adaptive", "paper":
            build(Store(redis), model)
            expected[model] = record(Store(redis), model)
    (HERE / "expected.json").write_text(json.dumps(expected) + "\n")
