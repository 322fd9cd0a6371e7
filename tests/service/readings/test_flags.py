"""A publisher's own word on its speeds is honoured, and what only looks like it is warned of."""

import gzip
import json

import pytest

from notmf_service.readings import UNIDENTIFIED, ReadOptions, read_readings
from notmf_service.roads.sources import read_segments
from notmf_service.settings import NetworkSettings
from notmf_service.steps.screening import END_OF_TIME, resolve_repeats, screen
from tests.service.readings.replies import MILLISECONDS, RECORD, REPLIES, STAMP, points


def read(text, identification=UNIDENTIFIED, **options):
    """Each segment's speed as it would be stored, and the warnings."""
    body = (text if isinstance(text, str) else json.dumps(text)).encode()
    batch = read_readings(body, ReadOptions(**options), identification=identification)
    usable, _ = screen(batch.readings, NetworkSettings(), END_OF_TIME)
    readings = resolve_repeats(usable, None).readings
    speeds = zip(readings["segment_id"], readings["speed"].round(2), strict=True)
    return dict(speeds), " ".join(batch.warnings)


def table(columns, *rows):
    return f"timestamp,segment_id,speed,{columns}\n" + "".join(f"{STAMP},{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("observed", "TRUE", "FALSE"),
        ("is_valid", "1.0", "0.0"),
        ("Valid", "", "N"),
        ("imputed", "no", "yes"),
        ("road_closed", "0", "1"),
    ],
)
def test_a_common_flag_is_honoured_unless_a_condition_takes_its_place(name, good, bad):
    text = table(name, f"a,40,{good}", f"b,50,{bad}")
    speeds, warned = read(text)
    assert speeds == {"a": 40}
    assert repr(name) in warned
    assert read(text, where=[f"{name}!=other"]) == ({"a": 40, "b": 50}, "")


@pytest.mark.parametrize(
    ("name", "good", "bad", "remedy"),
    [
        ("status", "OK", "STALE", {"where": ["status=OK"]}),
        ("data_quality", "0.9", "0.1", {"where": ["data_quality>0.5"]}),
        ("vehicleCount", "4", "0", {"count_column": "vehicleCount"}),
    ],
)
def test_an_unknown_flag_is_warned_of_where_it_sets_rows_apart(name, good, bad, remedy):
    text = table(name, f"a,40,{good}", f"b,50,{bad}")
    speeds, warned = read(text)
    assert speeds == {"a": 40, "b": 50}
    assert f"--{next(iter(remedy)).replace('_', '-')}" in warned
    assert read(text, **remedy) == ({"a": 40}, "")
    assert read(table(name, f"a,40,{good}", f"b,50,{good}"))[1] == ""


def test_lanes_count_by_their_vehicles_and_a_total_stands_for_its_classes():
    lanes = table("lane,volume", "a,20,1,1", "a,60,2,3", "a,99,3,0", "b,99,1,0")
    assert read(lanes) == ({"a": 50}, "")
    assert read(table("vehicle_class", "a,90,car", "a,60,truck", "a,87,All"))[0] == {"a": 87}


def test_a_vendors_fill_and_its_closed_roads_give_no_reading():
    flows = {
        "live": {"confidence": 0.71},
        "usual": {"confidence": 0.7},
        "shut": {"confidence": 0.9, "traversability": "closed"},
    }
    results = [
        {"location": {"olr": olr}, "currentFlow": {"speed": 10, "speedUncapped": 20} | flow}
        for olr, flow in flows.items()
    ]
    here = {"sourceUpdated": STAMP, "results": results}
    assert read(here)[0] == {"live": 36}
    assert read(here, speed_column="speedUncapped")[0] == {"live": 72}
    tomtom = json.loads(REPLIES["TomTom"])
    tomtom["flowSegmentData"]["roadClosure"] = True
    speeds, warned = read(tomtom, start=STAMP)
    assert not speeds
    assert "the road is closed" in warned
    assert not read(REPLIES["PeMS"].replace(",20,100,", ",20,0,"))[0]


def test_wazes_plain_speed_is_in_metres_a_second():
    jam = {"speed": 5, "level": 3, "line": points("x", "y")}
    assert [*read({"endTimeMillis": MILLISECONDS, "jams": [jam]})[0].values()] == [18]
    assert [*read(REPLIES["Waze"], speed_column="speed")[0].values()] == [36]
    assert not read({"endTimeMillis": MILLISECONDS, "jams": [jam | {"level": 5}]})[0]


def test_chicagos_api_is_in_mph_on_its_own_clock():
    row = {"segmentid": "3", "_traffic": "10", "_last_updt": "2024-05-13 03:00:00.0"}
    readings = read_readings(json.dumps([row, row | {"_traffic": "-1"}]).encode()).readings
    assert readings["speed"].to_list() == [pytest.approx(16.09344), None]
    assert f"{readings['timestamp'][0]:%FT%TZ}" == STAMP


def datex(*sites):
    """Each site is spelled like `q60 v20`, for a flow and a speed. `t` is a travel time."""
    forms = {
        "q": "<vehicleFlow><vehicleFlowRate>{}</vehicleFlowRate></vehicleFlow>",
        "v": "<averageVehicleSpeed><speed>{}</speed></averageVehicleSpeed>",
        "t": "<travelTime><duration>{}</duration></travelTime>",
    }
    measured = "".join(
        f'<siteMeasurements><measurementSiteReference id="s{number}"/>'
        f"<measurementTimeDefault>{STAMP}</measurementTimeDefault>"
        + "".join(
            f'<measuredValue index="{index}"><measuredValue><basicData>'
            f"{forms[each[0]].format(each[1:])}</basicData></measuredValue></measuredValue>"
            for index, each in enumerate(site.split())
        )
        + "</siteMeasurements>"
        for number, site in enumerate(sites)
    )
    return f"<d2LogicalModel><payloadPublication>{measured}</payloadPublication></d2LogicalModel>"


@pytest.mark.parametrize(
    ("site", "speed"),
    [
        ("q100 v20 q300 v100", 80),
        ("q100 q300 v20 v100", 80),
        ("q0 v70 q300 v100", 100),
        ("q0 q100 v20 q300 v100", 80),
        ("q100 q300 q400 v20 v100 v80 q400 v40", 60),
        ("q400 v80 q100 v20 q300 v100 q400 v40", 60),
        ("q100 v20 q300 v100 q400 v40", 60),
        ("v20 v100", 60),
    ],
)
def test_datex_lanes_count_by_their_flows_and_each_vehicle_once(site, speed):
    assert read(datex(site, "q60 v50")) == ({"s0": speed, "s1": 50}, "")


def test_datex_travel_times_take_their_lengths_from_a_gzipped_site_table():
    sites = (
        '<d2LogicalModel><measurementSiteTable><measurementSiteRecord id="s0">'
        "<measurementSiteLocation><lengthAffected>1500</lengthAffected></measurementSiteLocation>"
        "</measurementSiteRecord></measurementSiteTable></d2LogicalModel>"
    )
    lengths = read_segments(gzip.compress(sites.encode())).identification
    assert read(datex("t90"), lengths) == ({"s0": 60}, "")
    speeds, warned = read(mixed := datex("t90", "q60 v50"), lengths)
    assert speeds == {"s1": 50}
    assert "'travelTime.duration' with --speed-column" in warned
    assert read(mixed, lengths, speed_column="travelTime.duration") == ({"s0": 60}, "")


def test_counts_in_a_wide_table_are_not_segments():
    speeds, warned = read(f"time,7_v,7_q,8_v,8_q\n{STAMP},40,12,50,30\n")
    assert speeds == {"7_v": 40, "8_v": 50}
    assert "'7_q', '8_q' were left out" in warned
    rows = "".join(f"2024-05-13T0{n}:00Z,40,{count}\n" for n, count in enumerate([410, 520, 90]))
    speeds, warned = read(f"time,7,8\n{rows}")
    assert speeds == {"7": 40}
    assert "'8' were left out, as they hold counts" in warned


def test_one_page_of_several_is_warned_of():
    page = {"result": {"total": 9, "_links": {"next": "/more"}, "records": [RECORD]}}
    assert "one page of several" in read(page)[1]
    assert read({"result": page["result"] | {"total": 1}})[1] == ""
    roads = {"exceededTransferLimit": True, "features": [{"attributes": {"id": "a"}}]}
    assert "one page of several" in read_segments(json.dumps(roads).encode()).warnings[0]


def test_a_bad_detail_costs_only_itself():
    described = read_segments(b"segment_id,length_m,name\na,n/a,Quay\n")
    assert described.details.select("name", "miles").rows() == [("Quay", None)]
    described = read_segments(
        b"id,from_lat,from_lon,to_lat,to_lon\na,51.5,-3.2,0,0\nb,51.5,-3.2,51.5,3.21\n"
        b"c,51.5,-0.01,51.5,0.01\n"
    )
    assert described.details["geometry"].is_null().to_list() == [True, True, False]
    assert "0,0" in described.warnings[0]
    assert "minus sign" in described.warnings[1]


@pytest.mark.parametrize(
    ("speed", "count"),
    [("20", "3,000"), ("20", "3.000"), ("20,0", "3.000"), ("20.0", "3,000"), ("20", "3 000")],
)
def test_a_lanes_volume_may_group_its_thousands(speed, count):
    assert read(table("lane,volume", f'a,"{speed}",1,"{count}"', "a,70,2,750")) == ({"a": 30}, "")
