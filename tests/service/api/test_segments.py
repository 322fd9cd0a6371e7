import pytest

from tests.service.api.network import refusal

LINE = {"type": "LineString", "coordinates": [[10.2, 56.1], [10.3, 56.2]]}


def collection(*properties, geometry=LINE):
    features = [{"type": "Feature", "properties": p, "geometry": geometry} for p in properties]
    return {"type": "FeatureCollection", "features": features}


def test_segments_are_described_searched_and_paged(network):
    network.post("2024-05-06T08:00:00Z", a=30, b=50)
    network.post("2024-05-06T09:00:00Z", b=40)
    body = collection({"segment_id": "a", "name": "Søndre Ringgade"}, {"id": 10**22 + 1})
    assert network.ok("PUT", "/segments", json=body)["with_readings"] == 1

    a, b, unfed = network.ok("GET", "/segments")["segments"]
    assert a == {
        "segment_id": "a",
        "name": "Søndre Ringgade",
        "geometry": LINE,
        "coverage": 0.5,
        "free_flow": 30,
        "last_reading": {"timestamp": "2024-05-06T08:00:00Z", "speed": 30},
        "health": "ok",
        "length_m": 12728.2,
        "set_aside": False,
        "doubtful": False,
        "road_class": None,
        "speed_limit_kmh": None,
    }
    assert (b["coverage"], b["last_reading"]["speed"], b["geometry"]) == (1, 40, None)
    assert (unfed["segment_id"], unfed["last_reading"]) == (str(10**22 + 1), None)
    assert network.ok("GET", "/segments?search=SØNDRE")["segments"] == [a]
    page = network.ok("GET", "/segments?offset=1&limit=1")
    assert (page["total"], page["segments"]) == (3, [b])


@pytest.mark.parametrize(("city", "kind"), [("aarhus", "LineString"), ("berlin", "Point")])
def test_real_coordinate_tables_are_understood(network, shared_data, city, kind):
    table = (shared_data / f"{city}_segments.csv").read_bytes()
    receipt = network.ok("PUT", "/segments", content=table)
    assert receipt["with_geometry"] == receipt["described"] == table.count(b"\n") - 1
    first = network.ok("GET", "/segments")["segments"][0]
    assert (first["geometry"]["type"], bool(first["name"])) == (kind, True)


def test_lengths_turn_travel_times_into_speeds(network):
    times = "tmc_code,measurement_tstamp,travel_time_seconds\n116+04379,2024-05-06 08:00:00,60\n"
    network.put(unit="mph")
    assert "miles" in refusal(network.send("POST", "/observations", content=times), 422)
    network.ok("PUT", "/segments", content="tmc,miles\n116+04379,0.5\n")
    network.ok("POST", "/observations", content=times)
    assert list(network.readings().values()) == [30]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (collection({"name": "x"}), "no id"),
        (collection({"id": 1}, geometry={"type": "Point", "coordinates": [575000, 6e6]}), "WGS 84"),
        (collection({"id": 1}, geometry={"type": "Polygon"}), "LineString"),
        (collection({"id": 1, "nodes": [4]}), "nodes"),
        (collection({"id": 1, "length_m": -20}), "length is -20"),
        ({"features": [7]}, "list of objects"),
    ],
)
def test_bad_descriptions_are_refused(network, body, cause):
    assert cause in refusal(network.send("PUT", "/segments", json=body), 422)
    assert network.ok("GET", "/segments")["total"] == 0
