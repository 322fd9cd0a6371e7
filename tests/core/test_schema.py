from dataclasses import fields

import numpy as np
import pytest

from notmf import InputError
from notmf.arrays import Picker
from notmf.readings import Step
from notmf.schema import ATTRIBUTES, RECORDS, flatten, rebuild
from notmf.streaming.features.running_stats import ON_HOLIDAYS, RunningStats

FIRST, SECOND = (Step(np.arange(2), np.full(2, speed)) for speed in (30.0, 40.0))


def test_an_array_held_twice_is_listed_once():
    outline, arrays = flatten((FIRST, FIRST.speeds))
    step, speeds = rebuild(outline, arrays)
    assert len(arrays) == 2
    assert step.speeds is speeds


def test_a_later_tree_keeps_the_names_and_the_branches_that_did_not_change():
    old_outline, old_arrays = flatten((FIRST, None), prefix="old/")
    old = rebuild(old_outline, old_arrays)
    outline, arrays = flatten((FIRST, SECOND, 7), prefix="new/", named=old_arrays)
    assert [name.partition("/")[0] for name in arrays] == ["old", "old", "new", "new"]

    kept, added, number = rebuild(outline, arrays, like=(old_outline, old))
    assert kept is old[0]
    assert (added.speeds.tolist(), number) == ([40, 40], 7)


@pytest.mark.parametrize("tag", RECORDS)
def test_every_attribute_has_a_stored_key(tag):
    stored = [each.name for each in fields(RECORDS[tag].kind) if each.compare]  # unlike a cache
    assert sorted(ATTRIBUTES[tag].values()) == sorted(stored)


def test_a_key_that_older_data_lacks_takes_its_default():
    older = {"record": "Memory", "fields": {"steps_per_hour": 12, "typical_scatter": 0.5}}
    running = rebuild(older, {})
    assert (running.typical_scale, running.rest_days) == (0.5, RunningStats(12).rest_days)


@pytest.mark.parametrize(
    "outline", [{"record": "Comet", "fields": {}}, {"record": "Memory", "fields": {"Comet": 1}}]
)
def test_an_unknown_tag_or_key_is_named(outline):
    with pytest.raises(InputError, match=r"'Comet'.*upgrade notmf"):
        rebuild(outline, {})


def test_older_statistics_with_fewer_rows_can_be_read_and_added_to():
    fields = {"steps_per_hour": 1, "rows": [None], "stamps": [0]}
    older = rebuild(outline := {"record": "Memory", "fields": fields}, {})
    assert not older.read((ON_HOLIDAYS, 0), pick := Picker(FIRST.segments), now=0).any()
    added = older.adding(0, FIRST.segments, {(ON_HOLIDAYS, 0): np.ones((2, 2), np.float32)})
    assert rebuild(*flatten(added), like=(outline, older)).read((ON_HOLIDAYS, 0), pick, now=0).all()
