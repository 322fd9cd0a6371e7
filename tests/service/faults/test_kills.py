import random
import sys

import pytest

from benchmarks import kills
from benchmarks.store_model import Call, Delete, Post, outcomes

pytestmark = pytest.mark.slow

A, B = Post({("a", 0): 1, ("b", 0): 1}), Post({("a", 0): 2})


@pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
def test_colliding_clients_and_kills_leave_what_the_model_allows(tmp_path):
    targets = [*[None] * 20, "worker", "store", "api", "store", *[None] * 6]
    audit = kills.run(tmp_path, targets, random.Random(0))
    assert audit.violations == []
    assert audit.kills.total() == 4
    assert set(audit.requests) == {"Post", "Delete", "Remove", "Rename", "Refit", "Restore"}


@pytest.mark.parametrize(
    ("calls", "speeds_of_a"),
    [
        ([Call(A, 0, 1), Call(B, 2, 3)], {2}),
        ([Call(A, 0, 3), Call(B, 1, 2)], {1, 2}),
        ([Call(B, 0, 1), Call(Delete(range(1)), 2)], {2, None}),
    ],
    ids=["in turn", "at once", "no reply"],
)
def test_the_model_allows_only_orders_that_the_clocks_do(calls, speeds_of_a):
    assert {held.get(("a", 0)) for held in outcomes({}, calls)} == speeds_of_a
