"""One real browser, and pages that fail their test on a console error or a foreign request."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.prerequisites import require_program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
TIMEOUT_MS = 30_000
ORIGIN = datetime(2024, 5, 7, 8, tzinfo=UTC)
STREETS = """\
segment_id,name,start_lat,start_lon,end_lat,end_lon,lat,lon
north,North Road,56.16,10.18,56.16,10.22,,
quay,Quay,56.15,10.18,56.15,10.22,,
south,South Gate,,,,,56.14,10.20
unread,New Road,56.14,10.21,56.14,10.22,,
"""
JAMMED_PIXELS = """tiles => tiles.reduce((total, tile) => {
  const { data } = tile.getContext("2d").getImageData(0, 0, tile.width, tile.height);
  return total + data.filter((red, i) => i % 4 === 0 && red === 125 && data[i + 1] === 10).length;
}, 0)"""


def visit(page, network, view=""):
    page.goto(f"/#network={network}{view}")
    expect(page.locator("#stage")).to_have_attribute("aria-busy", "false")


# Not for the whole session: Playwright keeps an event loop running in this thread.
@pytest.fixture(scope="module")
def browser():
    chromium = require_program("chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def console_errors():
    """A test that provokes errors clears them."""
    return []


@pytest.fixture
def page(browser, server, console_errors):
    crashes, requests = [], []
    with browser.new_context(base_url=server.url, viewport={"width": 1400, "height": 900}) as tabs:
        tab = tabs.new_page()
        tab.on("console", lambda line: line.type == "error" and console_errors.append(line.text))
        tab.on("pageerror", lambda error: crashes.append(error))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
    assert crashes == []
    assert console_errors == []
    assert [url for url in requests if not url.startswith((f"{server.url}/", "data:"))] == []


@pytest.fixture
def feed(http, name):
    """Creates the network `name` with a day at 50 mph, in which hour -3 is silent."""

    def create(ids, origin=ORIGIN, **settings):
        url = f"/v1/networks/{name}"
        http.put(url, json={"timezone": "Europe/Copenhagen", "unit": "mph", **settings})
        instants = [origin + timedelta(hours=hour) for hour in range(-23, 1) if hour != -3]
        readings = [
            {"segment_id": i, "timestamp": instant.isoformat(), "speed": 50}
            for instant in instants
            for i in ids
        ]
        http.post(f"{url}/observations", json=readings).raise_for_status()
        return name

    return create


@pytest.fixture
def town(http, feed):
    """A mapped network whose quay, at the centre, was jammed five hours before the origin."""
    name = feed(["north", "quay", "south"], simulated=True)
    jam = {"timestamp": "2024-05-07T03:00:00Z", "segment_ids": ["quay"], "speeds": [10]}
    http.post(f"/v1/networks/{name}/observations", json=jam).raise_for_status()
    http.put(f"/v1/networks/{name}/segments", content=STREETS).raise_for_status()
    return name
