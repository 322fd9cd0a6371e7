import numpy as np

from notmf.readings import Step
from notmf.records import flatten, rebuild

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
