"""Every release opens what earlier ones stored. `format_1/make.py` wrote the files."""

import io
import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from notmf_service.networks.backup import restore
from notmf_service.networks.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.store.writer import Store

FIXTURE = Path(__file__).with_name("format_1")


def speeds(state):
    return state.stream.forecast(np.arange(1, 7), np.arange(len(state.segments))).speeds


@pytest.mark.parametrize("model", ["adaptive", "paper"])
def test_format_1_opens_forecasts_and_takes_a_batch(redis, model):
    expected = json.loads((FIXTURE / "expected.json").read_text())[model]
    backup = lzma.decompress((FIXTURE / f"{model}.notmf.xz").read_bytes())
    restore(store := Store(redis), "town", io.BytesIO(backup), replace=False)

    state = store.state("town")
    steps = state.ledger.steps.tolist()
    assert state.stream.method == model
    assert sum(map(len, store.history("town", steps).values())) == expected["readings"]
    assert list(store.samples("town", steps)) == steps[-1:]
    assert state.details.frame["geometry"].count() == len(state.segments)
    np.testing.assert_allclose(speeds(state), expected["speeds"], atol=0.01)

    next_step = state.facts.origin + state.facts.grid.length
    batch = f"segment_id,timestamp,speed\n0,{next_step.isoformat()},30\n"
    assert ingest(store, "town", batch.encode(), ReadOptions()).origin == next_step
    after = Store(redis).state("town")
    assert after.stream.method == model
    assert np.isfinite(speeds(after)).all()
