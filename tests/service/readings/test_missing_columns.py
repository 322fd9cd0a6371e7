"""What a refusal shows of a file's columns when it cannot find the one that it needs."""

import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.readings import ReadOptions, read_readings

STAMP = "2019-03-05T08:00:00Z"
LONG = "as_reported_by_the_regional_traffic_management_centre_in_its_export"
NOTES = {f"remark_{number}_{LONG}": "text" for number in range(60)}


def refusal(cells, **options):
    table = f"{','.join(cells)}\n" + f"{','.join(cells.values())}\n" * 3
    with pytest.raises(InvalidInputError) as raised:
        read_readings(table.encode(), ReadOptions(**options))
    return str(raised.value)


@pytest.mark.parametrize(
    ("cells", "options", "suggested"),
    [
        ({f"seen_{LONG}": STAMP}, {}, f"seen_{LONG}"),
        ({"segment_id": "a", "timestamp": STAMP, f"v_{LONG}": "31.5"}, {}, f"v_{LONG}"),
        ({"timestamp": STAMP, "speed": "31", f"segment_{LONG}": "a"}, {}, f"segment_{LONG}"),
        ({"timestamp": STAMP, "velocity": "31"}, {"speed_column": "velocty"}, "velocity"),
    ],
)
def test_a_wide_file_is_told_its_likeliest_columns_whole(cells, options, suggested):
    message = refusal(NOTES | cells, **options)
    others = len(NOTES | cells) - 1
    assert f"the likeliest columns are {suggested!r}, and there are {others} more." in message


def test_with_no_likely_column_only_the_first_few_are_shown():
    message = refusal(NOTES)
    assert f"{', '.join(map(repr, list(NOTES)[:3]))}, and there are 57 more." in message
    assert message.count("remark") == 3


def test_a_narrow_file_is_told_all_its_columns():
    assert "the columns are 'segment_id', 'speed'." in refusal({"segment_id": "a", "speed": "31"})


def test_an_endless_name_is_still_cut():
    assert len(refusal({"segment_id": "a", "speed": "31", "x" * 5000: "1"})) < 300
