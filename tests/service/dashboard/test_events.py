"""The module with which any page follows a network's events."""

from datetime import UTC, datetime

import httpx
import pytest

from notmf_service import Client
from tests.service.dashboard.conftest import ORIGIN, TIMEOUT_MS

pytestmark = pytest.mark.slow

FOLLOW = """async (key) => {
  const { follow } = await import("/dashboard/events.js");
  window.alerts = [];
  const onEvent = (type, data) => type === "alert" ? alerts.push(data) : (window.latest = data);
  follow("/v1/networks/town/stream", { key, onEvent }).catch((e) => (window.refusal = e.message));
}"""


def test_it_sends_a_key_and_misses_nothing_across_a_restart(browser, start_server, tmp_path):
    def start(**port):
        keys = {"NOTMF_WRITE_KEYS": "writer", "NOTMF_READ_KEYS": "the-readers-secret"}
        return start_server("--data-dir", tmp_path, "--no-fit-worker", env=keys, **port)

    def post(server, instant):
        with Client(server.url, key="writer") as client:
            client.put_network("town")
            client.post_file("town", f"segment_id,timestamp,speed\na,{instant:%FT%TZ},50".encode())

    post(first := start(), ORIGIN)
    with Client(first.url, key="writer") as client:
        client.put_network("town", stale_after_minutes=500)  # This opens the alert at once.
    with browser.new_page() as page:
        page.goto(f"{first.url}/healthz")
        page.evaluate(FOLLOW, "wrong")
        page.wait_for_function("window.refusal?.includes('typos')", timeout=TIMEOUT_MS)
        page.evaluate(FOLLOW, "the-readers-secret")
        page.wait_for_function("window.latest", timeout=TIMEOUT_MS)

        # A proxy answers for the server, while the alert closes on another port.
        page.route("**/stream", lambda route: route.fulfill(status=502))
        with page.expect_response(lambda reply: reply.status == 502):
            first.stop()
        post(elsewhere := start(), datetime.now(UTC))
        with Client(elsewhere.url, key="writer") as client:
            client.put_network("town", stale_after_minutes=600)
            assert client.alerts("town", start=ORIGIN)[-1].closed
        elsewhere.stop()
        again = start(port=httpx.URL(first.url).port)
        page.unroute("**/stream")
        page.wait_for_function("alerts.some((alert) => alert.closed)", timeout=TIMEOUT_MS)
    assert "the-readers-secret" not in first.log.read_text() + again.log.read_text()
