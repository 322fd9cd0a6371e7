import gzip
import io
import json
import random
from datetime import UTC, datetime

import polars as pl
import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage

from notmf_service.cli import reading_flags
from notmf_service.errors import InvalidInputError, TooLargeError
from notmf_service.gps import pings as pings_module
from notmf_service.gps.pings import PING_SCHEMA, PingOptions, read_pings, scan_pings, vehicle_number
from notmf_service.readings.formats import binary, source

NOW = datetime(2024, 5, 6, 8, tzinfo=UTC)
SECOND, STAMP = int(NOW.timestamp()), "2024-05-06T08:00:00Z"
SEVEN = vehicle_number("7")
PING = (SEVEN, SECOND * 1000, -122.5, 37.75, True)
HEADER = "vehicle_id,timestamp,lat,lon\n"
ROW = f"7,{STAMP},37.75,-122.5\n"
POINT = {"type": "Point", "coordinates": [-122.5, 37.75, 12]}
FEATURE = {"type": "Feature", "geometry": POINT, "properties": {"vehicle": 7, "time": STAMP}}
TRACK_POINT = '<trkpt lat="37.75" lon="-122.5"><time>2024-05-06T08:00:00</time></trkpt>'


def read(payload, *, places=None, **options):
    data = payload if isinstance(payload, bytes) else payload.encode()
    given = PingOptions(**options)
    return read_pings(data, given, timezone="Europe/Berlin", received=NOW, places=places)


def scan(tmp_path, *contents, **options):
    paths = [tmp_path / str(number) for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(scan_pings(paths, PingOptions(**options), timezone="Europe/Berlin"))


def gpx(*tracks):
    body = "".join(f"<trk><name>Drive</name><trkseg>{each}</trkseg></trk>" for each in tracks)
    return f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


def bus(lat=37.75, **fields):
    report = {"position": {"latitude": lat, "longitude": -122.5}, "timestamp": SECOND}
    return {"id": "e", "vehicle": report | {"vehicle": {"id": "7"}} | fields}


def gtfs(*entities, sent=SECOND):
    header = {"gtfs_realtime_version": "2.0", "timestamp": sent}
    return FeedMessage(header=header, entity=entities).SerializeToString()


FORMS = {
    "tidy": HEADER + ROW,
    "local time": "Taxi ID;Date;Time;Latitude;Longitude\n7;06.05.2024;10:00:00;37,75;-122,5\n",
    "date and hour": "id,date,time,lat,lon\n7,2024-05-06,1000,37.75,-122.5\n",
    "named UTC": "id,device_id,time_utc,y,x\n1,7.0,2024-05-06 08:00:00,37.75,-122.5\n",
    "epoch seconds": f"imei,ts,lat,lng\n7,{SECOND}.0,37.75,-122.5\n",
    "E7": json.dumps(
        {"deviceId": 7, "timestampMs": PING[1], "latitudeE7": 377500000, "lonE7": -1225000000}
    ),
    "WKT": f"vehicle,time,geom\n7,{STAMP},POINT (-122.5 37.75)\n",
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": [FEATURE]}),
    "one feature": json.dumps(FEATURE),
    "nested": json.dumps({"id": "7", "time": SECOND, "position": {"lat": 37.75, "lon": -122.5}}),
    "XML": f'<pings><ping vehicle="7" time="{STAMP}" lat="37.75" lon="-122.5"/></pings>',
    "GTFS": gtfs(bus()),
    "GTFS in milliseconds": gzip.compress(gtfs(bus(timestamp=SECOND * 1000)), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ping(form):
    batch = read(FORMS[form])
    assert (batch.pings.rows(), batch.pings.schema) == ([PING], PING_SCHEMA)
    assert (batch.dropped, batch.warnings) == ({}, [])


def test_a_vehicles_number_never_changes():
    assert vehicle_number("7") == 0xE75017CACE788F82


def test_useless_pings_are_counted_by_reason():
    faults = {
        "at 0,0": f"7,{STAMP},0,0",
        "off the globe": f"7,{STAMP},91,181",
        "with no position": f"7,{STAMP},,1",
        "with no time": "7,,1,1",
        "with no vehicle": f",{STAMP},1,1",
        "malformed": "7,soon,1,1",
        "in the hour that clocks repeat": "7,2024-10-27 02:30:00,1,1",
    }
    batch = read(HEADER + "\n".join(faults.values()) + "\n" + ROW * 9)
    assert (batch.pings.rows(), batch.dropped) == ([PING] * 9, dict.fromkeys(faults, 1))
    assert "Row 6" in batch.warnings[0]
    assert "in UTC or with an offset" in batch.warnings[1]


@pytest.mark.parametrize("flags", [(1, 0), (True, False), ("True", "False")])
def test_pings_that_fail_a_condition_are_kept_as_unwanted(flags):
    rows = [{"id": 7, "time": STAMP, "lat": 1, "lon": 2, "occupied": flag} for flag in flags]
    batch = read(json.dumps(rows), where=["occupied=1"])
    assert batch.pings["is_wanted"].to_list() == [True, False]


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        (f"{HEADER}7,{STAMP},-122.5,37.75", "swapped", {"lat_column": "lon", "lon_column": "lat"}),
        (f"time,lat,lon\n{STAMP},37.75,-122.5", "--vehicle", {"vehicle": "7"}),
        (f"id,time,a,b\n7,{STAMP},37.75,-122.5", "--lat-c", {"lat_column": "a", "lon_column": "b"}),
        (
            "id,date,clock,lat,lon\n7,2024-05-06,10:00,37.75,-122.5",
            "no time of day",
            {"time_column": ["date", "clock"]},
        ),
    ],
)
def test_a_refusals_advice_works(text, advice, options):
    with pytest.raises(InvalidInputError, match=advice):
        read(text)
    assert read(text, **options).pings.rows() == [PING]


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        (f"{HEADER}7,{STAMP},37750000,-122500000", "_e6 or _e7"),
        (HEADER + "".join(f"7,{STAMP},{n},1\n" for n in range(30)), "several places"),
        (gpx(""), "no track points"),
        (gpx(TRACK_POINT)[:-9], "GPX is not valid"),
        (gtfs(bus())[:-5], "damaged or cut short"),
        (gtfs({"id": "e", "trip_update": {"trip": {"trip_id": "t"}}}), "VehiclePositions"),
        (b"", "empty"),
    ],
    ids=range(7),
)
def test_refusals_name_their_cause(payload, message):
    with pytest.raises(InvalidInputError, match=message):
        read(payload)


@pytest.mark.parametrize("payload", ["[]", '{"vehicles": []}', HEADER, gtfs()], ids=range(4))
def test_a_quiet_message_has_no_pings(payload):
    assert read(payload).pings.equals(PING_SCHEMA.to_frame())


def test_a_message_has_a_limit_once_unpacked(monkeypatch):
    monkeypatch.setattr(pings_module, "MOST_MESSAGE_BYTES", 2**20)
    with pytest.raises(TooLargeError, match="1 MiB"):
        read(gzip.compress((HEADER + ROW * 40_000).encode()))


def test_each_track_and_each_file_without_ids_is_a_vehicle(tmp_path):
    tables = [f"time,lat,lon\n{STAMP},{lat},1\n" for lat in (1, 2)]
    tracks = gpx(TRACK_POINT * 2, TRACK_POINT), gzip.compress(gpx(TRACK_POINT).encode())
    pings = pl.concat(batch.pings for batch in scan(tmp_path, *tracks, *tables))
    assert pings["vehicle"].unique_counts().to_list() == [2, 1, 1, 1, 1]
    assert scan(tmp_path, tracks[1], vehicle="7")[0].pings.rows() == [PING]


def test_large_files_come_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 4096)
    monkeypatch.setattr(binary, "_CELLS_AT_ONCE", 400)
    table, parquet = HEADER + ROW * 500, io.BytesIO()
    pl.read_csv(table.encode(), try_parse_dates=True).write_parquet(parquet)
    for content in table, parquet.getvalue(), gpx(TRACK_POINT * 500):
        batches = scan(tmp_path, content, vehicle="7")
        assert max(len(batch.pings) for batch in batches) < 250
        assert pl.concat(batch.pings for batch in batches).rows() == [PING] * 500


def test_gtfs_falls_back_on_other_ids():
    batch = read(
        gtfs(
            bus(vehicle={"label": "a", "license_plate": "x"}),
            bus(vehicle={"license_plate": "b"}),
            bus(vehicle=None, trip={"trip_id": "c", "start_time": "08:00:00"}),
            bus(vehicle=None),
        )
    )
    ids = "a", "b", "trip c 08:00:00", "e"
    assert batch.pings["vehicle"].to_list() == list(map(vehicle_number, ids))


def test_gtfs_drops_what_is_no_current_position():
    faults = {
        "stale": bus(timestamp=SECOND - 600),
        "dated in the future": bus(timestamp=SECOND + 600),
        "deleted by the feed": bus() | {"is_deleted": True},
        "with no position": bus(position=None),
        "with no time": bus(timestamp=None),
    }
    batch = read(gtfs(bus(), *faults.values()))
    assert (batch.pings.rows(), batch.dropped) == ([PING], dict.fromkeys(faults, 1))


def test_an_undated_position_takes_the_headers_time_unless_it_repeats():
    places = {}
    polls = [gtfs(bus(lat, timestamp=None), sent=SECOND + n) for n, lat in enumerate([1, 1, 2])]
    times = [read(poll, places=places).pings["time"].to_list() for poll in polls]
    assert times == [[PING[1]], [], [PING[1] + 2000]]


@pytest.mark.parametrize(
    ("city", "kept", "dropped"), [("halifax", 291, {}), ("edmonton", 353, {"stale": 1})]
)
def test_real_gtfs_replies(shared_data, city, kept, dropped):
    batch = read((shared_data / "exports" / f"{city}_vehicle_positions.pb").read_bytes())
    assert (batch.pings["vehicle"].n_unique(), batch.dropped) == (kept, dropped)


@pytest.mark.parametrize("form", [*FORMS, "GPX"])
def test_damaged_messages_are_read_or_refused(form):
    rng, sound = random.Random(form), FORMS.get(form, gpx(TRACK_POINT))
    for _ in range(30):
        data = bytearray(sound if isinstance(sound, bytes) else sound.encode())
        place = rng.randrange(len(data))
        data[place : place + rng.randrange(4)] = rng.choices(b'09-.,"[{<\n\x00\xff', k=2)
        try:
            pings = read(bytes(data)).pings
        except InvalidInputError:
            continue
        assert pings.schema == PING_SCHEMA
        assert pings.drop_nulls()["lat"].is_between(-90, 90).sum() == len(pings)


def test_every_option_has_a_flag():
    assert set(reading_flags._PING_FLAGS) == set(PingOptions.model_fields)


def test_a_command_with_both_sets_of_flags_gets_the_options_that_it_asks_for():
    got = []
    command = reading_flags.with_reading_or_ping_flags(lambda pings, options: got.append(options))
    unset = dict.fromkeys(command.__annotations__)
    command(**unset | {"pings": True, "vehicle": "7"})
    assert got == [PingOptions(vehicle="7")]
    with pytest.raises(InvalidInputError, match="--vehicle needs --pings"):
        command(**unset | {"pings": False, "vehicle": "7"})
