import gzip
import json

import polars as pl
import pytest

from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.readings import TableOptions, read_readings
from notmf_service.roads.sources import read_segments
from notmf_service.state.details import Details


def geojson(**feature):
    features = [{"properties": {"id": "a", "name": "Søften"}, **feature}]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [geojson(), "id,name\na,Søften"], ids=["geojson", "csv"])
def test_segments_come_in_the_packings_and_encodings_that_readings_do(text, encoding, pack):
    segments = read_segments(pack(text.encode(encoding))).details
    assert segments.select("segment_id", "name").rows() == [("a", "Søften")]


def test_a_binary_table_is_not_taken_for_text():
    source = pl.DataFrame({"id": ["a"]}).write_ipc_stream(None).getvalue()
    assert read_segments(gzip.compress(source)).details["segment_id"].to_list() == ["a"]


def test_unpacking_stops_at_the_limit():
    with pytest.raises(TooLargeError):
        read_segments(gzip.compress(geojson().encode() + b" " * 10_000), limit=5000)


@pytest.mark.parametrize(("own", "expected"), [("b", "b"), (0, "0"), (None, "a")])
def test_a_features_own_id_outranks_the_property_unless_it_is_null(own, expected):
    assert read_segments(geojson(id=own).encode()).details["segment_id"].to_list() == [expected]


def test_a_segments_location_is_where_its_geometry_begins():
    rows = b"segment_id,start_lat,start_lon,end_lat,end_lon\na,56.1,-10.2,56,-10\nb,1e-7,3,0.1,3\n"
    details = Details().updated(read_segments(rows, limit=10**6).details)
    assert details.locations(["b", "x", "a"]).tolist() == [[3, 0], [0, 0], [-10.2, 56.1]]
    assert details.locations(["x", "y", "a"]) is None


@pytest.mark.parametrize(
    "text", [geojson(), "Roads\r ID ;Name\ra;Søften\r"], ids=["geojson", "csv"]
)
def test_a_code_page_is_asked_for_and_heeded(text):
    with pytest.raises(InvalidInputError, match="--encoding"):
        read_segments(text.encode("cp1252"))
    read = read_segments(text.encode("cp1252"), TableOptions(encoding="cp1252"))
    assert read.details["name"].to_list() == ["Søften"]


def test_repeated_ids_are_reported_and_refused_if_most_would_be_lost():
    rows = b"id,way_in,name\n1,N,a\n1,S,b\n"
    assert "1 of 2 rows repeat an id" in read_segments(rows).warnings[0]
    assert not read_segments(b"id,name\n1,a\n1,a\n").warnings
    by_both = read_segments(rows, TableOptions(id_column=["id", "way_in"]))
    assert by_both.details["segment_id"].to_list() == ["1_N", "1_S"]
    with pytest.raises(InvalidInputError, match="4 of 5 rows"):
        read_segments(rows + b"1,E,c\n1,W,d\n1,X,e\n")


def test_an_id_with_several_periods_keeps_the_latest():
    rows = b"tmc,miles,active_start_date\na,2,2024-01-01\na,1,2023-01-01\n"
    assert read_segments(rows).details["miles"].to_list() == [2]


def test_a_bad_row_and_a_total_cost_only_themselves():
    read = read_segments(b"id,miles\na,1\nb,far\nc,3\nd,4\nTotal,8\n")
    assert read.details["segment_id"].to_list() == ["a", "c", "d"]
    assert "Segment 2 of the file: 'far'" in read.warnings[0]


@pytest.mark.parametrize("site", ["measurementSiteRecord", "roa:measurementSite"])
def test_a_datex_site_table_gives_names_and_points(site):
    names = '<value lang="nl">Brug</value><value lang="en">Bridge</value>'
    table = f"""<?xml version="1.0"?><payload><measurementSiteTable id="T"><{site} id="S1">
    <measurementSiteName><values>{names}</values></measurementSiteName><measurementSiteLocation>
    <locationForDisplay><latitude>52.1</latitude><longitude>4.5</longitude></locationForDisplay>
    </measurementSiteLocation></{site}></measurementSiteTable></payload>"""
    segment, name, geometry = read_segments(table.encode()).details.row(0)[:3]
    assert (segment, name, json.loads(geometry)["coordinates"]) == ("S1", "Brug", [4.5, 52.1])


def test_new_yorks_feed_describes_the_segments_of_its_own_readings(shared_data):
    feed = (shared_data / "exports" / "nyc_dot_LinkSpeedQuery.txt").read_bytes()
    details = read_segments(feed).details
    assert set(details["segment_id"]) == set(read_readings(feed).readings["segment_id"])
    assert len(details) == details["name"].count() == details["geometry"].count() == 153
    assert Details().updated(details).within((-74.3, 40.4, -73.6, 41)) == set(details["segment_id"])
    assert max(Details().updated(details).metres(details["segment_id"].to_list()).values()) < 20_000


@pytest.mark.parametrize(
    ("length", "lat", "metres"),
    [
        ("2,400", "1.5", 2400),
        ("2.400", "1,5", 2400),
        ("2,400", "1,5", 2.4),
        ("1,250.5", "1", 1250.5),
    ],
)
def test_a_lengths_thousands_are_told_from_its_decimals(length, lat, metres):
    details = read_segments(f"id;length_m;lat;lon\na;{length};{lat};2".encode()).details
    assert Details().updated(details).metres(["a"]) == {"a": pytest.approx(metres)}
