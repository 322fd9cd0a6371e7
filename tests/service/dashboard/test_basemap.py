"""A server with keys and a basemap, whose tiles come from a server of the test's own."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect
from pydantic import ValidationError

from notmf_service import Client
from notmf_service.config import ServerConfig
from tests.service.dashboard.conftest import STREETS

pytestmark = pytest.mark.slow

TILE = b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'
CREDIT = (
    '&copy; <a href="https://example.org/terms">Mapmakers</a> <img src=x>'
    '<b>and</b> <a href="javascript:void(0)">friends</a>'
)


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(TILE)

    def log_message(self, *_):
        pass


@pytest.fixture
def tiles():
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_tiles_load_and_saving_a_corridor_takes_a_write_key(browser, start_server, tiles):
    variables = {
        "NOTMF_BASEMAP_URL": tiles + "/{z}/{x}/{y}.svg",
        "NOTMF_BASEMAP_ATTRIBUTION": CREDIT,
        "NOTMF_READ_KEYS": "reader",
        "NOTMF_WRITE_KEYS": "writer",
    }
    server = start_server("--no-fit-worker", env=variables)
    with Client(server.url, key="writer") as client, browser.new_context() as tabs:
        client.put_network("town")
        client.post_file("town", b"segment_id,timestamp,speed\nquay,2024-05-07T08:00Z,50")
        client.put_segments("town", STREETS.encode())
        page = tabs.new_page()
        assert f"data: {tiles};" in page.goto(server.url).headers["content-security-policy"]
        page.get_by_label("Key", exact=True).fill("reader")
        page.keyboard.press("Enter")
        expect(page.locator(".basemap img.leaflet-tile-loaded").first).to_be_visible()
        expect(page.locator("#attribution")).to_have_text("© Mapmakers and friends")
        expect(page.locator("#attribution *")).to_have_attribute(
            "href", "https://example.org/terms"
        )

        page.get_by_role("button", name="New corridor").click()
        page.get_by_label("Find a segment").fill("Quay")
        page.keyboard.press("Enter")
        page.get_by_label("Corridor name").fill("quayside")
        page.keyboard.press("Enter")
        expect(page.locator("#refusal")).to_have_text("Saving takes a write key.")
        page.get_by_label("Write key").fill("writer")
        page.keyboard.press("Enter")
        expect(page.locator("#corridors")).to_have_value("quayside")


@pytest.mark.parametrize("url", ["https://a.org/tiles", "https://a.org;script-src */{z}/{x}/{y}"])
def test_a_basemap_must_be_a_plain_tile_address(url):
    with pytest.raises(ValidationError, match="must be like"):
        ServerConfig(basemap_url=url)
