import json
from datetime import datetime

import polars as pl
import pytest

from notmf_service.errors import InvalidInputError
from notmf_service.readings import ReadOptions, read_readings, scan_readings
from notmf_service.readings.formats import source, xml
from notmf_service.roads.sources import read_segments
from notmf_service.settings import NetworkSettings
from notmf_service.steps.screening import END_OF_TIME, resolve_repeats, screen
from tests.service.readings.replies import LINE, LINE_ID, RECORD, REPLIES, STAMP, datex_2

EIGHT = datetime.fromisoformat(STAMP)
WITH_LINES = "HERE", "Waze", "TomTom"


def read(tree, **options):
    text = tree if isinstance(tree, str) else json.dumps(tree)
    return read_readings(text.encode(), ReadOptions(**options), received=EIGHT)


@pytest.mark.parametrize("name", REPLIES)
def test_a_reply_is_read_with_no_options(name):
    batch = read(REPLIES[name])
    usable, _ = screen(batch.readings, NetworkSettings(), END_OF_TIME)
    (row,) = resolve_repeats(usable, None).readings.rows()
    segment = LINE_ID if name in WITH_LINES else "9" if name == "PeMS" else "a"
    assert row[:3] == (segment, EIGHT, pytest.approx(36))
    assert batch.warnings == []


@pytest.mark.parametrize("name", WITH_LINES)
def test_a_replys_lines_come_under_the_ids_of_its_readings(name):
    ((segment, _, geometry, *_),) = read_segments(REPLIES[name].encode()).details.rows()
    assert (segment, json.loads(geometry)["coordinates"]) == (LINE_ID, list(map(list, LINE)))


def test_two_plausible_lists_are_offered_and_either_can_be_named():
    tree = {"live": {"rows": [RECORD]}, "typical": [RECORD | {"speed": 50}]}
    with pytest.raises(InvalidInputError, match=r"'live\.rows', 'typical' with --records"):
        read(tree)
    assert read(tree, records="live.rows").readings["speed"].to_list() == [36]
    with pytest.raises(InvalidInputError, match="no records in 'old'"):
        read(tree, records="old")


def test_dotted_names_reach_into_a_record_and_above_it():
    tree = {"meta": {"at": STAMP}, "rows": [{"road": {"ref": "a"}, "now": {"v": 1}, "v": 2}]}
    batch = read(tree, id_column=["road.ref"], time_column=["meta.at"], speed_column="now.v")
    assert batch.readings.rows() == [("a", EIGHT, 1)]


def test_a_quiet_reply_has_no_readings_and_an_error_reply_is_refused():
    assert read({"alerts": [{"type": "HAZARD"}], "jams": []}).readings.is_empty()
    with pytest.raises(InvalidInputError, match="'error'"):
        read({"error": "bad key"})


def test_a_saved_reply_with_no_time_is_warned_of_unless_it_is_given_one():
    body = REPLIES["TomTom"].encode()
    assert "has no time" in read_readings(body).warnings[0]
    dated = read_readings(body, ReadOptions(start=STAMP))
    assert (dated.readings["timestamp"][0], dated.warnings) == (EIGHT, [])


def test_xml_of_any_size_is_streamed_to_the_same_readings(tmp_path, monkeypatch):
    late_field = datex_2(map(str, range(40))).replace("<dataError>true</dataError>", "", 39)
    (path := tmp_path / "feed.xml").write_text(late_field)
    whole = read(late_field).readings
    monkeypatch.setattr(source, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(xml, "_SAMPLED", 3)
    batches = list(scan_readings([path], ReadOptions(), timezone="UTC", unit="km/h"))[:-1]
    assert len(batches) > 3
    assert pl.concat(batch.readings for batch in batches).equals(whole)
    assert (whole["speed"] == 99).sum() == 39
