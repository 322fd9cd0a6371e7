"""A program that was written against a release keeps working."""

from pathlib import Path

import pytest

from tests.service.surface.inventory import breaks, dumps, inventory, loads

RELEASED = Path(__file__).with_name("released.txt")


def test_nothing_that_was_released_is_lost(http, scored, tmp_path):
    current = inventory(http, scored)
    (tmp_path / RELEASED.name).write_text(dumps(current))  # for the next release to take
    found = list(breaks(loads(RELEASED.read_text()), current))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("current", "found"),
    [
        ("fit(): speeds! rank=10 window", []),
        ("fit(): speeds rank=10 window=5 seed=0\nupdate(): speeds!", []),
        ("train(): speeds! rank=10 window", ["fit() is gone"]),
        ("fit(): speeds! rank=10", ["fit() has lost window"]),
        ("fit(): speeds! rank=100 window", ["fit() has lost rank=10"]),
        ("fit(): speeds! rank=10 window!", ["fit() now requires window"]),
        ("fit(): speeds! rank=10 window seed!", ["fit() now requires seed"]),
        ("fit(): speeds! rank=10 window line line.type!", []),
        ("fit(): speeds! rank=10 window window.end!", ["fit() now requires window.end"]),
    ],
)
def test_a_loss_is_a_break_and_an_addition_is_none(current, found):
    assert list(breaks(loads("fit(): speeds! rank=10 window"), loads(current))) == found
