"""What an operator reads first: queues, what is measured, and what needs attention."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.service.dashboard.conftest import ORIGIN, visit

pytestmark = pytest.mark.slow

# How many pixels of the map are painted in full, and so are neither faint nor empty.
SOLID_PIXELS = """tiles => tiles.reduce((total, tile) => {
  const { data } = tile.getContext("2d").getImageData(0, 0, tile.width, tile.height);
  return total + data.filter((alpha, i) => i % 4 === 3 && alpha === 255).length;
}, 0)"""


def test_queues_come_unusual_first_and_bottlenecks_are_ranked(page, town):
    visit(page, town, "&step=-5")
    expect(page.locator("#queues button")).to_contain_text(["1.5 miles at 10 mph"])
    expect(page.locator("#queues")).to_contain_text("Since 05:00, clears 06:00")
    page.locator("#bottlenecks").scroll_into_view_if_needed()
    expect(page.locator("#bottlenecks button")).to_contain_text(["Quay, eastbound1 h1 queue"])

    def with_a_longer_typical_queue(route):
        reply = route.fetch().json()
        [queue] = reply["queues"]
        typical = queue | {"head": "north", "segment_ids": ["north"], "delay_seconds": 900}
        reply["queues"] = [typical | {"is_typical": True}, queue | {"is_typical": False}]
        route.fulfill(json=reply)

    page.route("**/queues?*", with_a_longer_typical_queue)
    page.reload()
    expect(page.locator("#queues .clipped")).to_contain_text(["Quay", "North Road"])
    expect(page.locator("#queues em")).to_have_text(["Unusual", "Typical"])


def test_an_estimate_looks_different_from_a_reading(page, town):
    visit(page, town, "&segment=nowhere&step=-2")
    assert page.locator("#map canvas").evaluate_all(SOLID_PIXELS) > 1000
    page.get_by_label("Time", exact=True).press("ArrowLeft")
    expect(page.locator("#coverage-note")).to_contain_text("0 of 3")
    assert page.locator("#map canvas").evaluate_all(SOLID_PIXELS) == 0
    page.locator("#map").click()
    expect(page.locator("#segment-facts")).to_contain_text("07:00 estimate")
    expect(page.locator("#chart circle.estimate")).to_have_count(1)


def test_in_the_dark_the_slower_a_band_is_the_brighter_it_is(page, town):
    for colours in "", "&colours=safe":
        visit(page, town, f"&theme=dark{colours}")
        expect(page.get_by_label("Colour-blind safe")).to_be_checked(checked=bool(colours))
        bands = page.locator("#legend li").evaluate_all(
            "bands => bands.map(band => band.style.getPropertyValue('--colour').slice(1))"
        )
        lumas = [0.299 * r + 0.587 * g + 0.114 * b for r, g, b in map(bytes.fromhex, bands)]
        assert len(lumas) == 5
        assert lumas == sorted(lumas)


def test_silent_sensors_share_a_row_and_a_stale_feed_leaves_the_slider_in_sight(page, http, feed):
    name = feed([f"loop-{number}" for number in range(30)])
    later = (ORIGIN + timedelta(days=2)).isoformat()
    batch = {"timestamp": later, "segment_ids": ["loop-0"], "speeds": [50]}
    http.post(f"/v1/networks/{name}/observations", json=batch).raise_for_status()
    page.set_viewport_size({"width": 1600, "height": 900})
    visit(page, name)
    expect(page.locator("#alerts .sensor-alert b")).to_have_text(["29 segments are silent"])
    expect(page.locator("#stale")).to_be_visible()
    expect(page.locator("#slider")).to_be_in_viewport(ratio=1)


def test_panels_say_that_they_are_loading(page, town):
    held = []
    page.route("**/queues?*", lambda route: held.append(route))
    with page.expect_request("**/queues?*"):
        page.goto(f"/#network={town}")
    expect(page.locator("#map-wait")).to_be_visible()
    for panel in "#queues", "#chart":
        waiting = page.locator(panel).evaluate("part => getComputedStyle(part, '::before').content")
        assert waiting == '"Loading…"'
    held[0].continue_()
    expect(page.locator("#queues")).to_have_text("There are no queues.")
    expect(page.locator("#map-wait")).to_be_hidden()


def test_seven_tabs_all_follow_the_feed(page, http, feed):
    name = feed(["a"])
    tabs = [page, *(page.context.new_page() for _ in range(6))]
    for tab in tabs:
        visit(tab, name)
    batch = {"timestamp": "2024-05-07T09:00:00Z", "segment_ids": ["a"], "speeds": [40]}
    http.post(f"/v1/networks/{name}/observations", json=batch).raise_for_status()
    for tab in tabs:
        expect(tab.locator("#freshness")).to_contain_text("11:00", timeout=15_000)
