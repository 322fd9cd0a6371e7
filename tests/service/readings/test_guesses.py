"""A guess needs evidence and is shown, and a bad row costs only itself."""

import io
import json
import re
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.readings import ReadOptions, read_readings

HEADER, STAMP = "segment_id,timestamp,speed\n", "2024-05-13T08:00:00Z"
GOOD = "".join(f"{segment},{STAMP},40\n" for segment in "abc")


def read(text, **options):
    body = text.encode() if isinstance(text, str) else text
    return read_readings(body, ReadOptions(**options))


def times(batch):
    return [f"{instant:%H:%M}" for instant in batch.readings["timestamp"]]


@pytest.mark.parametrize(
    "bad", [f"d,{STAMP},fast", "d,noon,40", f",{STAMP},40", f"d,{STAMP},4,0", f'"d"x,{STAMP},4']
)
def test_one_bad_row_costs_one_row_unless_it_is_much_of_the_file(bad):
    batch = read(f"{HEADER}{bad}\n{GOOD}", where=["timestamp>2020-01-01"])
    assert (batch.readings["segment_id"].to_list(), batch.malformed) == (list("abc"), 1)
    assert "Row 1" in batch.warnings[0]
    with pytest.raises(InvalidInputError, match=r"Row 1.* 3 of 6 rows cannot be read"):
        read(HEADER + f"{bad}\n" * 3 + GOOD)


@pytest.mark.parametrize("bad", ["7", '{"speed": 1}', '{"cut'])
def test_so_does_one_bad_line_of_json(bad):
    line = json.dumps({"segment_id": "a", "timestamp": STAMP, "speed": 1})
    batch = read("\n".join([line, bad, line, line]))
    assert (len(batch.readings), batch.malformed) == (3, 1)


def test_a_row_that_puts_the_others_in_doubt_is_not_left_out():
    text = HEADER + "a,01/02/2024,1\n" * 20 + "a,13/02/2024,1\n"
    with pytest.raises(InvalidInputError, match="no date in the order mdy"):
        read(text, date_order="mdy")


@pytest.mark.parametrize(
    ("name", "numbers", "options", "expected"),
    [
        ("Period", [0, 8], {"period_minutes": 15}, ["00:00", "02:00"]),
        ("Period", [1, 96], {"period_minutes": 15}, ["00:00", "23:45"]),
        ("hour", [0, 8], {}, ["00:00", "08:00"]),
        ("Time", [15, 830], {}, ["00:15", "08:30"]),
        ("Period", [0, 8], {}, None),
        ("Time", [5, 75], {}, None),
    ],
)
def test_a_number_is_no_time_of_day_until_its_unit_is_known(name, numbers, options, expected):
    text = f"segment_id,date,{name},speed\n" + "".join(f"a,2024-05-13,{n},1\n" for n in numbers)
    if expected:
        assert times(read(text, time_column=["date", name], **options)) == expected
    else:
        with pytest.raises(InvalidInputError, match="--period-minutes"):
            read(text, time_column=["date", name])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("segment_id,date,Slot,speed\n" + "a,2024-05-13 00:00,1,1\n" * 2, "no time of day.*'Slot'"),
        ("time,Lane 1 Flow,Lane 2 Flow\n2024-05-13,1,2", "There is no speed column"),
        ("id,date,speed\n1,2024-05-13,1\n2,2024-05-14,1\n3,2024-05-15,1", "numbers the.*--segment"),
        (f"vehicle_id,time,lat,lon,speed\nv,{STAMP},1,2,3", "GPS positions.*map-matching"),
        (f"a,{STAMP},40\nb,{STAMP},41", "no header.*#1"),
        (f"segment_id,timestamp,speed_knots\na,{STAMP},1", "--speed-column"),
        (HEADER + "a,45418,1\na,45419.5,1", "not a timestamp"),
    ],
)
def test_what_lacks_evidence_is_refused(text, message):
    with pytest.raises(InvalidInputError, match=message):
        read(text)


def test_columns_go_by_position_and_one_sensor_needs_none_for_its_id():
    text = f"Made-up export\n7;{STAMP};40\n8;{STAMP};41;\n"
    batch = read(text, id_column=["#1"], speed_column="#3")
    assert batch.readings.drop("timestamp").rows() == [("7", 40), ("8", 41)]
    one = read(f"When,Speed (mph),Lane 1 Speed (mph)\n{STAMP},10,5", segment="s")
    assert one.readings.drop("timestamp").rows() == [("s", pytest.approx(16.09344))]
    with pytest.raises(InvalidInputError, match="several ids"):
        read(HEADER + GOOD, segment="s")


def test_what_was_assumed_is_marked():
    read_as = read("link_id,timestamp,Speed(miles/hour)\na,2024-05-13 08:00,1").read_as.model_dump()
    assert read_as["id_column"] == {"value": "link_id", "basis": "assumed"}
    assert read_as["unit"] == {"value": "mph", "basis": "stated"}
    assert read_as["timezone"] == {"value": "UTC", "basis": "assumed"}


def week(slow_hour):
    hours = [datetime(2024, 5, 13, tzinfo=UTC) + timedelta(hours=n) for n in range(168)]
    return HEADER + "".join(f"a,{t:%FT%TZ},{20 if t.hour == slow_hour else 50}\n" for t in hours)


def matrix(shape):
    np.savez(file := io.BytesIO(), np.ones(shape))
    return file.getvalue()


@pytest.mark.parametrize(
    ("text", "options", "warning", "remedy"),
    [
        (HEADER + GOOD + f"d,{STAMP},255", {}, "255 look like a code", {"missing": "254,255"}),
        (week(17), {"timezone": "Asia/Tokyo"}, "false Z", {"ignore_offsets": True}),
        (HEADER + GOOD, {"date_order": "dmy"}, "date-order .* no effect", {"date_order": None}),
        (matrix((24, 2)), {"start": STAMP}, "24 segments x 2 steps", {"transpose": True}),
        (week(2), {}, "slowest at 02:00", {"timezone": "Asia/Tokyo"}),
        (f"{HEADER}7.0,{STAMP},1", {}, "another segment than '7'", {"segment": "7"}),
        (f"time,70,71,rain\n{STAMP},1,2,3", {}, "'rain' were left out", {"where": ["rain>0"]}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_looks_wrong_is_warned_of_until_it_is_mended(text, options, warning, remedy):
    (said,) = read(text, **options).warnings
    assert re.search(warning, said)
    assert said not in read(text, **options | remedy).warnings


def test_a_rush_at_a_likely_hour_is_no_cause_for_a_warning():
    assert read(week(17)).warnings == []


def test_a_download_is_read_by_its_own_lengths_and_zones():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(
            "readings.csv",
            "tmc_code,measurement_tstamp,travel_time_minutes\n"
            "a,2022-06-01 08:00,2\na,2024-06-01 08:00,2\nb,2024-06-01 08:00,1\n",
        )
        archive.writestr(
            "TMC_Identification.csv",
            "tmc,miles,timezone_name,active_start_date\na,1,America/Denver,2024-01-01\n"
            "a,2,America/Denver,2023-01-01\nb,1,America/Chicago,2023-01-01\n",
        )
    batch = read_readings(file.getvalue(), unit="mph")
    assert batch.readings["speed"].to_list() == pytest.approx([60, 30, 60])
    assert times(batch) == ["14:00", "14:00", "13:00"]
