"""Each refusal names an option, and following it, step by step, ends in the right readings."""

import io
import json
import zipfile
from datetime import datetime

import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.readings import ReadOptions, read_readings, scan_readings, stated_defaults
from notmf_service.readings.table import option
from notmf_service.roads.sources import read_segments
from tests.service.readings.replies import RECORD, STAMP

START = {"start": STAMP}
POINT = {"type": "Point", "coordinates": [4.5, 52.1]}
FEATURES = json.dumps(
    {"features": [{"geometry": POINT, "properties": {"time": STAMP, "speed": 9}}]}
)
UNDATED = "<all><one><id>a</id><speed>40</speed></one><one><id>b</id><speed>50</speed></one></all>"
CASES = {
    "an undated reply": (UNDATED, [START], ["a 08:00 40", "b 08:00 50"]),
    "an undated wide table": (
        "7,8\n40,50\n41,51\n",
        [START | {"period_minutes": 5}],
        ["7 08:00 40", "8 08:00 50", "7 08:05 41", "8 08:05 51"],
    ),
    "a matrix with no header": (
        "40.5,50\n41,51\n",
        [START],
        ["#1 08:00 40.5", "#2 08:00 50", "#1 09:00 41", "#2 09:00 51"],
    ),
    "an undated long table": (
        "link_id,speed\na,40\nb,50\na,41\n",
        [START, {"period_minutes": 15}],
        ["a 08:00 40", "b 08:00 50", "a 08:15 41"],
    ),
    "one undated sensor": (
        "speed,note\n40,x\n41,y\n",
        [START, {"segment": "a"}],
        ["a 08:00 40", "a 09:00 41"],
    ),
    "a simulator's seconds": (
        "link_id,time,speed\na,0,40\na,300.0,41\n",
        [START],
        ["a 08:00 40", "a 08:05 41"],
    ),
    "a simulator's steps": ("step,7\n0,40\n2,41\n", [START], ["7 08:00 40", "7 10:00 41"]),
    "SUMO": (
        '<detector><interval begin="0.00" id="a" nVehContrib="2" speed="10.00"/>'
        '<interval begin="60.00" id="a" nVehContrib="0" speed="-1.00"/></detector>',
        [START],
        ["a 08:00 36"],
    ),
    "a point": (FEATURES, [{"id_column": ["geometry"]}], ["52.10000_4.50000 08:00 9"]),
    "a latitude and a longitude": (
        json.dumps([{"lat": 52.1, "lon": 4.5, "time": STAMP, "speed": 9}]),
        [{"id_column": ["lat", "lon"]}],
        ["52.1_4.5 08:00 9"],
    ),
    "repeated names": (
        f"time,Site,Speed (m/s),Site,Speed (m/s)\n{STAMP},a,10,b,20\n",
        [{"speed_column": "#3"}, {"id_column": ["#2"]}],
        ["a 08:00 36"],
    ),
    "flows beside speeds": (
        f"time,q_all,v_all\n{STAMP},90,40\n",
        [{"speed_column": "v_all", "count_column": "q_all"}, {"segment": "a"}],
        ["a 08:00 40"],
    ),
    "a placeholder for a speed": (
        f"link_id,time,speed\na,{STAMP},40\nb,{STAMP},Idle\n",
        [{"missing": "255,idle"}],
        ["a 08:00 40"],
    ),
    "a placeholder for a time": (
        f"link_id,time,speed\na,{STAMP},40\nb,0001-01-01T00:00:00,70\n",
        [{"missing": "0001-01-01T00:00:00"}],
        ["a 08:00 40"],
    ),
}


def spelled(readings):
    return [f"{i} {t:%H:%M} {speed:g}" for i, t, speed, *_ in readings.drop_nulls("speed").rows()]


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_gives_the_right_readings(name):
    text, steps, expected = CASES[name]
    options = {}
    for step in steps:
        with pytest.raises(InvalidInputError) as refusal:
            read_readings(text.encode(), ReadOptions(**options))
        assert option(next(iter(step))) in str(refusal.value)
        options |= step
    assert spelled(read_readings(text.encode(), ReadOptions(**options)).readings) == expected


def test_undated_files_follow_one_another_at_the_networks_step(tmp_path):
    (path := tmp_path / "day.csv").write_text("7,8\n40,\n41,\n")
    options = ReadOptions(start=STAMP)
    batches = list(scan_readings([path] * 2, options, timezone="UTC", unit="mph", step_minutes=10))
    rows = [row for batch in batches for row in spelled(batch.readings)]
    assert rows == ["7 08:00 40", "7 08:10 41", "7 08:20 40", "7 08:30 41"]
    assert "10 minutes apart" in batches[-1].warnings[0]


def test_a_message_is_dated_on_arrival_only_if_nothing_in_it_could_be_its_time():
    arrival = datetime.fromisoformat(STAMP)
    batch = read_readings(UNDATED.encode(), received=arrival)
    assert spelled(batch.readings) == ["a 08:00 40", "b 08:00 50"]
    assert "their arrival" in batch.warnings[0]
    assert stated_defaults(UNDATED.encode(), ReadOptions()).unit is None
    with pytest.raises(InvalidInputError, match="--time-column"):
        read_readings(b'{"link_id": "a", "speed": 4, "at": 1715587200}', received=arrival)


def test_a_point_gives_a_sensor_the_same_id_among_the_segments():
    described = read_segments(FEATURES.encode(), ReadOptions(id_column=["geometry"]))
    assert described.details["segment_id"].to_list() == ["52.10000_4.50000"]


@pytest.mark.parametrize("form", ["// saved\n[{}]", "/* a\nb */ [{}]", "[\n# saved\n{}]"])
def test_a_comment_in_json_is_named(form):
    with pytest.raises(InvalidInputError, match="has a comment on line"):
        read_readings(form.format(json.dumps(RECORD)).encode())


def test_the_one_table_in_a_zip_is_read_beside_a_shapefile():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("speeds.json", json.dumps(RECORD))
        for name in "map.shp", "map.dbf", "map.prj", "notes.pdf":
            archive.writestr(name, "x")
    assert spelled(read_readings(file.getvalue()).readings) == ["a 08:00 36"]


def test_times_in_utc_are_no_cause_for_a_warning_in_another_zone():
    options = ReadOptions(timezone="Asia/Tokyo")
    assert read_readings(json.dumps(RECORD).encode(), options).warnings == []


def test_a_simulators_spreadsheet_is_read_by_its_own_marks_and_without_its_sums():
    text = "link_id;time;speed\na;0;40,5\nb;0;41\na;1.200;42\nTotal;1.200;123,5\n"
    batch = read_readings(text.encode(), ReadOptions(start=STAMP))
    assert spelled(batch.readings) == ["a 08:00 40.5", "b 08:00 41", "a 08:20 42"]
    assert batch.malformed == 1


def test_an_undated_table_whose_first_row_could_be_speeds_is_warned_of():
    options = ReadOptions(start=STAMP, period_minutes=5)
    assert "add a header" in read_readings(b"61,48,55\n60,47,52\n", options).warnings[0]
    batch = read_readings(b"7;8\n40,5;50,5\n41;\n", options)
    assert spelled(batch.readings) == ["7 08:00 40.5", "8 08:00 50.5", "7 08:05 41"]
    assert batch.warnings == []
