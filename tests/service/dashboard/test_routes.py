"""Routes, corridors and closures, clicked out on a road that has a longer way round its middle."""

import re

import pytest
from playwright.sync_api import expect

from tests.service.dashboard.conftest import visit

pytestmark = pytest.mark.slow

ROADS = """\
segment_id,name,start_lat,start_lon,end_lat,end_lon
west,West Road,56.15,10.14,56.15,10.18
bridge,Bridge,56.15,10.18,56.15,10.22
east,East Road,56.15,10.22,56.15,10.26
up,Hill Road,56.15,10.18,56.17,10.20
down,Hill Road,56.17,10.20,56.15,10.22
"""


@pytest.fixture
def url(http, feed):
    url = f"/v1/networks/{feed(['west', 'bridge', 'east', 'up', 'down'])}"
    http.put(f"{url}/segments", content=ROADS).raise_for_status()
    return url


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def click_road(page, road):
    """A road's name stands at its middle, and lets clicks through."""
    box = page.locator(".street span", has_text=road).bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_click_out_a_route_save_it_close_a_road_on_it_and_see_it_move(page, http, url, name):
    facts, line = page.locator("#trip-facts"), page.locator(".route-line")
    visit(page, name)
    press(page, "New route")
    click_road(page, "West Road")
    expect(facts).to_contain_text("where the route ends")
    click_road(page, "East Road")
    expect(facts).to_contain_text("3.1 miles. Leaving at 10:00 takes 3.7 min")
    expect(page.locator("#trip .tick").last).to_have_text("16:00")
    assert line.bounding_box()["height"] < 30

    press(page, "Save as corridor")
    expect(facts).to_contain_text("Saved as West Road to East Road.")
    [saved] = http.get(f"{url}/corridors").json()["corridors"]
    assert saved["segments"] == ["west", "bridge", "east"]

    press(page, "Close a road")
    click_road(page, "Bridge")
    expect(facts).to_contain_text("1 chosen")
    page.get_by_label("Closure name").fill("works")
    press(page, "Close")
    expect(facts).to_contain_text("4.7 miles")
    assert line.bounding_box()["height"] > 150
    page.reload()
    expect(facts).to_contain_text("4.7 miles")

    page.get_by_label("Time", exact=True).press("ArrowRight")
    expect(facts).to_contain_text(
        re.compile(r"4\.7 miles. Leaving at 11:00 takes .* min \([\d.]+\D[\d.]+\)")
    )
    press(page, "End works")
    expect(facts).to_contain_text("3.1 miles")
    [ended] = http.get(f"{url}/closures").json()["closures"]
    assert (ended["start"], ended["end"]) == ("2024-05-07T08:00:00Z", "2024-05-07T09:00:00Z")

    page.get_by_label("Time", exact=True).press("ArrowLeft")
    press(page, "Clear route")
    expect(facts).to_have_text("Leaving at 10:00 meets a closure.")
    expect(page.locator(".pin")).to_have_count(0)


def test_a_point_far_from_every_road_says_so(page, url, name, console_errors):
    visit(page, name, "&from=10.16,56.15&to=11,57")
    expect(page.locator("#trip-facts")).to_contain_text(re.compile("point B", re.IGNORECASE))
    expect(page.locator("#trouble")).to_be_hidden()
    console_errors.clear()


def test_edit_rename_and_delete_a_corridor(page, http, url, name):
    http.put(f"{url}/corridors/hill", json={"segments": ["up"]}).raise_for_status()
    main = {"segments": ["west", "east"], "alert_ratio": 3, "alert_within_minutes": 5}
    http.put(f"{url}/corridors/main", json=main).raise_for_status()
    visit(page, name, "&corridor=main")
    press(page, "Edit")
    click_road(page, "East Road")
    click_road(page, "Bridge")
    page.get_by_label("Corridor name").fill("hill")
    press(page, "Save")
    expect(page.locator("#refusal")).to_have_text("Not saved. The name hill is taken.")
    page.get_by_label("Corridor name").fill("inbound")
    press(page, "Save")
    expect(page.locator("#corridors option")).to_have_text(["hill", "inbound"])
    expect(page.locator("#corridors")).to_have_value("inbound")
    saved = http.get(f"{url}/corridors/inbound").json()
    assert {field: saved[field] for field in main} == main | {"segments": ["west", "bridge"]}

    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Edit")
    press(page, "Delete")
    expect(page.locator("#corridors option")).to_have_text(["hill"])
