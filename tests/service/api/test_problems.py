import pytest

from notmf_service.store.embedded.server import embedded_store
from tests.service.api.network import refusal

MALFORMED = [
    ("PUT", "", b"{", 422, "not JSON"),
    ("PUT", "", b"\xff\xfe\xfd", 400, "body"),
    ("PUT", "", b"[]", 422, "body"),
    ("PUT", "", b'{"timezone": "Mars/Base"}', 422, "IANA"),
    ("PUT", "", b'{"timezone": "\\ud800"}', 422, "timezone"),
    ("PUT", "", b'{"step_minutes": 7}', 422, "step_minutes"),
    ("PUT", "", b'{"rank": true}', 422, "rank"),
    ("PUT", "", b'{"rho": NaN}', 422, "rho"),
    ("PUT", "", b'{"rnak": 3}', 422, "rnak"),
    ("PUT", "{x}", b"{}", 422, "network"),
    ("POST", "/observations", b"", 422, "empty"),
    (
        "POST",
        "/observations",
        b'{"timestamp": "soon", "segment_ids": [], "speeds": []}',
        422,
        "soon",
    ),
    (
        "POST",
        "/observations",
        b'{"timestamp": "2100-01-01T00:00Z", "segment_ids": [], "speeds": []}',
        422,
        "clock",
    ),
    (
        "POST",
        "/observations",
        b"segment_id,timestamp,speed\na,2024-05-07T08:00Z,3\nb,2024-05-07T08:00Z,fast",
        422,
        "fast",
    ),
    ("POST", "/observations?where=speed", b"[]", 422, "where"),
    ("DELETE", "/observations", b"", 422, "start"),
    ("DELETE", "/observations?start=2025-01-01&end=2024-01-01", b"", 422, "before"),
    ("GET", "/forecast?horizon=0", b"", 422, "horizon"),
    ("GET", "/forecast?horizon=169", b"", 422, "week"),
    ("GET", "/forecast?level=100", b"", 422, "level"),
    ("GET", "/forecast?horizen=3", b"", 422, "horizen"),
    ("POST", "/forecast", b'{"segments": [1.5]}', 422, "segments"),
    ("GET", "/estimates?start=0001-01-01", b"", 422, "start"),
    ("POST", "/fit?wait=perhaps", b"", 422, "wait"),
    ("GET", "/nothing", b"", 404, "/docs"),
    ("PATCH", "", b"", 405, "PATCH"),
]


@pytest.mark.parametrize(("method", "path", "body", "status", "cause"), MALFORMED)
def test_a_malformed_request_names_its_cause_and_changes_nothing(
    network, method, path, body, status, cause
):
    version = network.post("2024-05-06T08:00:00Z", a=30)["version"]
    assert cause in refusal(network.send(method, path, content=body), status)
    assert network.status()["version"] == version


def test_while_redis_is_down_the_answer_is_503(tmp_path, start_server, connect):
    with embedded_store(tmp_path) as url:
        network = connect(start_server("--redis-url", url)).put()
        network.post("2024-05-06T08:00:00Z", a=30)
    for method, path in ("GET", "/forecast"), ("POST", "/observations"), ("PUT", ""):
        reply = network.send(method, path)
        assert "store" in refusal(reply, 503)
        assert reply.headers["retry-after"]
    assert network.http.get("/readyz").status_code == 503
    assert network.http.get("/healthz").status_code == 200
