import base64
import io
import zipfile

import numpy as np
import polars as pl
import pytest
from scipy import fft

from notmf_service.exports import valhalla
from tests.service.api.network import refusal
from tests.service.travel.conftest import at


def week_of(row):
    terms = np.frombuffer(base64.b64decode(row.split(",")[3]), ">i2")
    return fft.idct(terms.astype(float), n=2016, norm="ortho")


def test_valhallas_week_starts_on_sunday_local_time_in_kmh(network, client, tmp_path):
    network.put(timezone="Europe/Berlin", unit="mph")
    for hour in range(-8, 16):  # A Monday, with a jam from 10:00 to 14:00 local time.
        network.post(
            at(60 * hour),
            **dict.fromkeys(["a", "b", "7_1_2", "8_1_2"], 20 if 0 <= hour < 4 else 50),
        )
    network.ok("PUT", "/segments", content="id,edges,way,forward\na,0/3287/5,,\nb,,8.0,false\n")
    edge = 2 | 820_000 << 3
    (tmp_path / "ways").write_text(f"7,1,{edge}\n8,1,{edge + 2**25},0,{edge + 2**26}\n")
    assert client.export_valhalla(network.name, tmp_path, way_edges=tmp_path / "ways") == 1
    local = (tmp_path / "2/000/820/000.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in local] == ["2/820000/0", "2/820000/2"]
    hourly = week_of((tmp_path / "0/003/287.csv").read_text()).reshape(168, 12).mean(axis=1)
    forecast = network.forecast(horizon=168, segments="a", unit="km/h")["speeds"][0]
    np.testing.assert_allclose(hourly, np.roll(forecast, 2 * 24 + 2), atol=3)
    assert hourly[48 + 11] < hourly[48 + 3] - 5


def test_a_sharp_edge_does_not_ring_below_zero():
    week = np.where(np.arange(2016) % 288 // 24 == 4, 1.0, 130)
    content = valhalla.archive(
        pl.DataFrame({"segment_id": ["a"], "edge": [0]}), lambda _: week[None]
    )
    assert week_of(zipfile.ZipFile(io.BytesIO(content)).read("0/000/000.csv").decode()).min() > 5


def test_small_tiles_share_forecasts_and_each_gets_its_own_edges():
    numbers, batches = np.arange(2500), []
    edges = pl.DataFrame(
        {"segment_id": numbers.astype(str), "edge": numbers % 300 << 3 | numbers << 25}
    )

    def forecast(ids):
        batches.append(len(ids))
        return np.array([np.full(168, 20.0 + int(i) % 100) for i in ids])

    files = zipfile.ZipFile(io.BytesIO(valhalla.archive(edges, forecast)))
    assert batches == [1000, 1000, 500]
    assert files.namelist() == [f"0/000/{tile:03}.csv" for tile in range(300)]
    for tile, path in enumerate(files.namelist()):
        rows = [row.split(",")[:2] for row in files.read(path).decode().splitlines()]
        assert rows == [[f"0/{tile}/{n}", str(20 + n % 100)] for n in numbers[tile::300]]


@pytest.mark.parametrize(("body", "status", "cause"), [("", 409, "edges"), ("7,1", 422, "line 1")])
def test_an_export_without_edges_is_refused(network, body, status, cause):
    network.post(at(0), a=40)
    assert cause in refusal(network.send("POST", "/valhalla", content=body), status)


def test_osrm_can_keep_its_weights_and_nodes_that_skip_points_are_counted(network):
    network.post(at(0), **{"7_1_2": 40})
    line = {"type": "LineString", "coordinates": [[10, 56], [10.1, 56], [10.1, 56.1]]}
    features = [{"type": "Feature", "id": "7_1_2", "geometry": line}]
    network.ok("PUT", "/segments", json={"type": "FeatureCollection", "features": features})
    reply = network.send("GET", "/forecast?format=osrm&keep_weights=true")
    assert (reply.text, reply.headers["Omitted-Segments"]) == ("1,2,40,\n", "1")
