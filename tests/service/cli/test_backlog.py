from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from notmf_service.cli.backlog import Backlog
from notmf_service.settings import NetworkSettings
from notmf_service.steps.grid import Grid


def shuffled(*, days):
    start = datetime(2024, 1, 1, 0, 30, tzinfo=UTC)
    times = pl.datetime_range(start, start + timedelta(days), "10m", closed="left", eager=True)
    readings = pl.DataFrame({"segment_id": "a", "timestamp": times, "speed": 30.0})
    return readings.sample(fraction=1, shuffle=True, seed=0)


def chunks_of(readings, scratch, *, rows, timezone="UTC"):
    backlog = Backlog(scratch, Grid.of(NetworkSettings(timezone=timezone)), chunk_rows=rows)
    for part in readings.iter_slices(50):
        backlog.add(part)
    return list(backlog.drain())


@pytest.mark.parametrize("days", [1, 20], ids=["one pass", "two passes"])
def test_chunks_are_whole_local_hours_oldest_first(tmp_path, days):
    readings = shuffled(days=days)
    chunks = chunks_of(readings, tmp_path, rows=20, timezone="Asia/Kolkata")
    chunks = [chunk.sort("timestamp") for chunk in chunks]
    assert pl.concat(chunks).equals(readings.sort("timestamp"))
    assert {(len(chunk), chunk["timestamp"][0].minute) for chunk in chunks} == {(18, 30)}
    assert not list(tmp_path.iterdir())


def test_a_step_too_large_for_a_chunk_is_split_in_the_files_order(tmp_path):
    readings = shuffled(days=1)
    chunks = chunks_of(readings, tmp_path, rows=4)
    by_hour = readings.sort(pl.col("timestamp").dt.truncate("1h"), maintain_order=True)
    assert max(map(len, chunks)) == 4
    assert pl.concat(chunks).equals(by_hour)


def test_no_readings_make_no_chunks(tmp_path):
    assert chunks_of(shuffled(days=1).clear(), tmp_path, rows=4) == []
