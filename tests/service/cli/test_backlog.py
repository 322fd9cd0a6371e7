from datetime import UTC, datetime

import polars as pl

from notmf_service.cli.backlog import Backlog


def test_chunks_are_whole_local_hours_in_order_across_files(tmp_path):
    start, end = datetime(2024, 1, 1, 0, 30, tzinfo=UTC), datetime(2024, 1, 2, 0, 20, tzinfo=UTC)
    times = pl.datetime_range(start, end, "10m", eager=True)
    readings = pl.DataFrame({"segment_id": "a", "timestamp": times, "speed": 30.0})
    backlog = Backlog(tmp_path, timezone="Asia/Kolkata")
    for part in readings.sample(fraction=1, shuffle=True, seed=0).iter_slices(50):
        backlog.add(part)

    chunks = [chunk.sort("timestamp") for chunk in backlog.chunks(rows=20)]

    assert len(chunks) == 8
    assert pl.concat(chunks).equals(readings)
    assert {chunk["timestamp"][0].minute for chunk in chunks} == {30}
