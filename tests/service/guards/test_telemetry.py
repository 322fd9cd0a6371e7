import json
import logging
import time

from prometheus_client.parser import text_string_to_metric_families

from notmf_service.server.logs import _Json


def scraped(http, metric, **labels):
    families = text_string_to_metric_families(http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == metric and labels.items() <= s.labels.items())


def test_counts_add_up_over_the_processes(writer, path, name):
    batch = {"timestamp": "2024-05-06T09:00:00Z", "segment_ids": ["a", "b"], "speeds": [30, None]}
    for _ in range(20):
        writer.post(f"{path}/observations", json=batch, headers={"Connection": "close"})
    assert scraped(writer, "notmf_rows_total", network=name, outcome="accepted") == 22
    assert scraped(writer, "notmf_rows_total", network=name, outcome="missing") == 20
    route = "/v1/networks/{network}/observations"
    assert scraped(writer, "notmf_request_seconds_count", route=route, status="200") >= 20


def test_gauges_come_from_the_store(writer, path, name):
    age = writer.get(path).json()["status"]["origin_age_seconds"]
    assert scraped(writer, "notmf_origin_age_seconds", network=name) >= age > 0
    assert scraped(writer, "notmf_segments", network=name) == 2
    writer.delete(path)
    assert scraped(writer, "notmf_segments", network=name) == 0


def test_a_request_is_logged_under_its_id_and_without_its_key(guarded, writer, name):
    reply = writer.get("/v1/networks", headers={"X-Request-ID": name})
    assert reply.headers["x-request-id"] == name
    assert " " not in writer.get("/", headers={"X-Request-ID": "a b"}).headers["x-request-id"]

    deadline = time.monotonic() + 60
    while name not in (log := guarded.log.read_text()) and time.monotonic() < deadline:
        time.sleep(0.01)
    (line,) = (json.loads(line) for line in log.splitlines() if name in line)
    assert (line["request_id"], line["path"], line["status"]) == (name, "/v1/networks", 200)
    assert "the-writer" not in log


def test_passwords_in_urls_are_redacted():
    record = logging.makeLogRecord({"msg": "rediss://me:hu@sh@localhost/0 unix:///s?password=hush"})
    message = json.loads(_Json().format(record))["message"]
    assert message == "rediss://***@localhost/0 unix:///s?password=***"
