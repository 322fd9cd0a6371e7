import random
import sys

import pytest

from benchmarks import kills


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
def test_kills_lose_no_acknowledged_reading_and_split_no_batch(tmp_path):
    targets = ["worker in a fit", "store", "api", "store"]
    audit = kills.run(tmp_path, targets, random.Random(0))
    assert audit.kills.total() == len(targets)
    assert (audit.lost, audit.half_applied, audit.miscounted) == (0, 0, 0)
    assert set(audit.replies) <= {200, 503, None}
