"""A client that `openapi-python-client` makes from /openapi.json."""

import importlib
import io
import re
import subprocess
from datetime import UTC, datetime

import pytest

from tests.prerequisites import require_program

NOON = datetime(2024, 1, 22, 12, tzinfo=UTC)


class Generated:
    """Calls an operation by the start of its id, and keeps track of those not yet called."""

    def __init__(self, http, warnings):
        self.warnings = warnings
        self.models = importlib.import_module("generated.models")
        self.types = importlib.import_module("generated.types")
        self._client = importlib.import_module("generated").Client("").set_httpx_client(http)
        self._modules = {
            operation["operationId"]: f"generated.api.{operation['tags'][0]}"
            for path in http.get("/openapi.json").json()["paths"].values()
            for operation in path.values()
        }
        self.uncalled = set(self._modules)

    def __call__(self, start, /, *arguments, status=200, **options):
        (operation,) = (known for known in self._modules if known.startswith(f"{start}_"))
        module = f"{self._modules[operation]}.{re.sub('_+', '_', operation)}"
        send = importlib.import_module(module).sync_detailed
        reply = send(*arguments, client=self._client, **options)
        assert reply.status_code == status, reply.content
        self.uncalled.discard(operation)
        return reply.parsed


@pytest.fixture(scope="module")
def api(http, tmp_path_factory):
    generator = require_program("openapi-python-client")
    directory = tmp_path_factory.mktemp("generated")
    (directory / "openapi.json").write_bytes(http.get("/openapi.json").content)
    (directory / "config.json").write_text('{"post_hooks": []}')  # Formatting only takes time.
    options = "--path openapi.json --config config.json --meta none --output-path generated"
    command = [generator, "generate", *options.split()]
    run = subprocess.run(command, cwd=directory, capture_output=True, text=True, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(directory)
        yield Generated(http, run.stdout + run.stderr)


def test_nothing_is_left_out_but_bodies_that_the_generator_cannot_send(api):
    reasons = re.findall(r"^WARNING.*\n\n((?:.+\n)+)", api.warnings, re.MULTILINE)
    assert {reason.strip() for reason in reasons} == {
        "Unsupported content type text/csv",
        "Unsupported content type application/vnd.apache.parquet",
    }


def test_a_change_of_one_setting_leaves_the_others(api, network):
    network.put(timezone="Europe/Berlin", unit="mph", step_minutes=15, model="paper")
    network.put(zero_is_standstill=True, max_speed_kmh=200, simulated=True)
    before = network.ok("GET")["settings"]
    api("put_network", network.name, body=api.models.NetworkSettings(rank=5))
    assert network.ok("GET")["settings"] == before | {"rank": 5}


def test_a_body_may_be_left_out(api, network):
    network.post("2024-05-06T08:00:00Z", a=40)
    assert api("put_network", network.name).name == network.name
    assert api("post_forecast", network.name).segment_ids == ["a"]


def test_every_operation_works(api, name, history):
    models = api.models
    api("put_network", name, body=models.NetworkSettings.from_dict({"model": "paper"}), status=201)
    records = [models.ReadingRecord(**row) for row in history.iter_rows(named=True)]
    assert api("post_observations", name, body=records).accepted == len(history)
    assert api("fit", name, wait=True).status.fit.state == "fitted"
    columns = models.ReadingColumns(timestamp=NOON, segment_ids=["000", 7], speeds=[42.5, None])
    assert api("post_observations", name, body=columns).skipped["missing"] == 1

    point = {"type": "Point", "coordinates": [10.2, 56.1]}
    properties = {"segment_id": "000", "length_m": 850, "edges": ["0/3/5"]}
    feature = {"type": "Feature", "properties": properties, "geometry": point}
    collection = models.FeatureCollection.from_dict(
        {"type": "FeatureCollection", "features": [feature]}
    )
    assert api("put_segments", name, body=collection).with_geometry == 1
    assert api("patch_segments", name, body=collection).described == 1
    assert api("get_segments", name, search="000").segments[0].geometry.to_dict() == point

    forecast = api("get_forecast", name, segments=["000", "001"], horizon=2, level=90)
    assert (forecast.origin, len(forecast.lower)) == (NOON, 2)
    query = models.ForecastBody(segments=["000", "001"], horizon=2)
    assert api("post_forecast", name, body=query).speeds == forecast.speeds
    assert api("get_estimates", name, segments=["000"], start=NOON).speeds == [[42.5]]
    (newest,) = (coverage := api("get_coverage", name, steps=1)).timestamps
    assert coverage.readings == [1]
    assert api("get_congestion", name, start=newest, end=newest).timestamps == [newest]
    for report in "get_model", "get_accuracy", "get_anomalies":
        assert api(report, name).network == name
    assert name in [network.name for network in api("list_networks").networks]
    assert api("liveness").status == api("readiness").status == "ok"
    assert name in api("get_metrics")

    assert api("get_speeds", name, at=NOON, segments=["000"]).speeds == [[42.5]]
    api("put_corridor", name, "quay", body=models.CorridorBody(segments=["000"]), status=201)
    trip = api("get_travel_times", name, corridor="quay", depart=NOON)
    query = models.TripBody(segments=["000"], depart=NOON)
    assert api("post_travel_times", name, body=query).seconds == trip.seconds == [72.0]
    api("get_route", name, from_="10.2,56.1", to="10.2,56.1", status=409)  # It has only a point.
    finished = models.TripRecord(depart=NOON, seconds=80, segments=["000"])
    assert api("post_trips", name, body=[finished]).kept == api("get_trips", name).kept == 1
    api("delete_trips", name, status=204)
    assert api("get_queues", name, at=NOON).at == NOON
    assert api("get_observations", name, start=NOON)[0].speed == 42.5
    assert api("get_bottlenecks", name).bottlenecks == []
    assert api("list_corridors", name).corridors == [api("get_corridor", name, "quay")]
    api("delete_corridor", name, "quay", status=204)
    assert api("get_alerts", name, end=NOON).alerts == []
    assert "event: version" in api("get_stream", name, seconds=0)
    assert api("export_valhalla", name).payload.read(2) == b"PK"

    closure = models.ClosureBody(segments=["001"], start=NOON, end=NOON.replace(hour=15))
    api("put_closure", name, "works", body=closure, status=201)
    override = models.OverrideBody.from_dict(closure.to_dict() | {"verdict": "sound"})
    api("put_override", name, "checked", body=override, status=201)
    assert api("list_overrides", name).overrides[0].segments == ["001"]
    api("delete_override", name, "checked", status=204)
    renaming = models.RenameSegmentsV1NetworksNetworkSegmentsRenamePostIds.from_dict({"001": "new"})
    api("rename_segments", name, body=renaming)
    assert api("list_closures", name).closures[0].segments == ["new"]
    api("delete_closure", name, "works", status=204)
    api("delete_segments", name, segments=["new"])
    assert api("get_segments", name, search="new").total == 0

    backup = api.types.File(io.BytesIO(api("get_backup", name).payload.read()))
    assert api("delete_observations", name, start=NOON, end=NOON.replace(hour=13)).deleted == 1
    api("delete_network", name, status=204)
    assert isinstance(api("get_network", name, status=404), models.Problem)
    api("put_backup", name, body=backup, status=201)
    assert api("get_network", name).status.origin == NOON
    api("delete_network", name, status=204)
    assert api.uncalled == set()
