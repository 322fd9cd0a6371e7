import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.service.dashboard.conftest import JAMMED_PIXELS, STREETS, visit

pytestmark = pytest.mark.slow


def test_the_page_comes_with_a_strict_policy_and_only_its_own_files(http):
    policy = http.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert http.get("/dashboard/main.js").headers["content-type"].startswith("text/javascript")
    assert http.get("/dashboard/page.py").status_code == 404


def test_pick_a_network_select_a_segment_and_move_the_slider(page, http, town):
    http.put(f"/v1/networks/{town}-bare")
    page.goto(f"/#network={town}-bare")
    expect(page.get_by_text(f"{town}-bare has no readings yet")).to_be_visible()
    expect(page.locator("#simulated")).to_be_hidden()

    page.get_by_label("Network", exact=True).select_option(town)
    expect(page.locator("#step-time")).to_contain_text("10:00")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#stale")).to_contain_text("7 May 2024")

    expect(page.locator("#map .street span").first).to_be_visible()
    page.locator("#map").click()
    expect(page).to_have_url(re.compile("segment=quay"))
    expect(page.locator("#segment-name")).to_have_text("Quay, eastbound")
    expect(page.locator("#chart circle.reading")).to_have_count(12)

    page.get_by_label("Time", exact=True).fill("7")
    expect(page.locator("#segment-facts")).to_contain_text("05:00 reading: 10.0 mph")
    expect(page.locator("#queues li").first).to_contain_text("Quay")
    expect(page.locator("#coverage-note")).to_contain_text("at 05:00")
    page.reload()
    expect(page.locator("#segment-facts")).to_contain_text("05:00 reading: 10.0 mph")
    with page.expect_download() as saved:
        page.get_by_text("Download").click()
    assert "2024-05-07T03:00:00Z,reading,10," in saved.value.path().read_text()


def test_play_moves_time_on_and_the_map_takes_each_steps_colours(page, town):
    visit(page, town, "&segment=north&step=-6")
    assert page.locator("#map canvas").evaluate_all(JAMMED_PIXELS) == 0
    page.get_by_label("Time", exact=True).fill("7")
    expect(page.locator("#segment-facts")).to_contain_text("05:00")
    assert page.locator("#map canvas").evaluate_all(JAMMED_PIXELS) > 100
    page.get_by_label("Colour-blind safe").check()
    page.wait_for_function(
        f"() => ({JAMMED_PIXELS})([...document.querySelectorAll('#map canvas')]) < 1"
    )

    page.get_by_role("button", name="Play").click()
    expect(page.locator("#step-kind")).to_contain_text("Forecast")
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Now").click()
    expect(page.locator("#step-kind")).to_have_text("Newest step")


def test_a_date_shows_its_day_with_holidays_and_closures_marked(page, http, town):
    http.put(f"/v1/networks/{town}", json={"holidays": "DK"}).raise_for_status()
    works = {"segments": ["quay"], "start": "2024-05-09T08:00Z", "end": "2024-05-09T12:00Z"}
    http.put(f"/v1/networks/{town}/closures/works", json=works).raise_for_status()
    visit(page, town)
    page.get_by_label("Date").fill("2024-05-09")
    expect(page.locator("#step-time")).to_have_text(re.compile("Thu,? 9 May, 10:00"))
    expect(page.locator("#congestion rect.holiday")).to_have_count(1)
    expect(page.locator("#congestion")).to_contain_text("Closed: works")
    expect(page.locator("#closures")).to_contain_text("Closed until")
    assert page.locator("#congestion .tick").all_text_contents()[0] == "Thu"


def test_the_map_pans_zooms_and_brings_a_selected_segment_back_into_sight(page, town):
    visit(page, town, "&segment=north")
    scale, quay = (
        page.locator(".leaflet-control-scale-line"),
        page.locator(".street", has_text="Quay"),
    )
    whole, start = scale.text_content(), quay.bounding_box()
    page.locator("#map").hover()
    page.mouse.down()
    page.mouse.move(start["x"] - 100, start["y"], steps=5)
    page.mouse.up()
    assert quay.bounding_box()["x"] < start["x"] - 50
    page.mouse.wheel(0, -600)
    expect(scale).not_to_have_text(whole)
    expect(page.locator(".street", has_text="South Gate")).to_have_count(0)
    page.get_by_label("Find a segment").fill("South")
    page.keyboard.press("Enter")
    expect(page.locator(".street", has_text="South Gate")).to_have_count(1)
    page.get_by_label("Fit the network").click()
    expect(scale).to_have_text(whole)


def test_build_a_corridor_and_see_its_alert_arrive_without_polling(page, http, feed, name):
    now = datetime.now(UTC)
    feed(["north", "quay", "south"], origin=now - timedelta(hours=1))
    http.put(f"/v1/networks/{name}/segments", content=STREETS).raise_for_status()
    with page.expect_response(re.compile("/stream")):
        visit(page, name)
    expect(page.locator("#step-kind")).to_contain_text("Now")
    page.get_by_role("button", name="New corridor").click()
    page.locator("#map").click()
    page.get_by_label("Find a segment").fill("North")
    page.keyboard.press("Enter")
    expect(page.locator("#trip-facts")).to_contain_text(re.compile(r"2 chosen.* takes 3\.7 min"))
    page.get_by_label("Corridor name").fill("to work")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#corridors")).to_have_value("to work")
    expect(page.locator("#diagram canvas")).to_have_count(2)
    saved = http.get(f"/v1/networks/{name}/corridors/to work").json()
    assert saved["segments"] == ["quay", "north"]

    expect(page.locator("#alerts")).to_contain_text("No alerts")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    jam = {"timestamp": now.isoformat(), "segment_ids": ["north", "quay"], "speeds": [5, 5]}
    http.post(f"/v1/networks/{name}/observations", json=jam).raise_for_status()
    # The page's own clock would wake it only after 30 seconds.
    expect(page.locator("#alerts")).to_contain_text("Congestion on to work", timeout=15_000)
    expect(page.locator("#alerts")).not_to_contain_text(re.compile(r"`|\dT\d"))
    assert not [url for url in requests if "/segments" in url]


def test_with_no_stream_the_page_polls(page, http, town, console_errors):
    page.route("**/stream", lambda route: route.abort())
    visit(page, town, "&segment=north&step=0")
    batch = {"timestamp": "2024-05-07T09:00:00Z", "segment_ids": ["north"], "speeds": [2]}
    http.post(f"/v1/networks/{town}/observations", json=batch).raise_for_status()
    expect(page.locator("#segment-facts")).to_contain_text("11:00 reading: 2.0 mph")
    expect(page.locator("#coverage-note")).to_contain_text("1 of 3 segments")
    expect(page.locator("#coverage .silent")).to_have_count(1)
    expect(page.locator("#surprises")).to_contain_text("North Road")
    expect(page.locator("#score-rows tr").first).to_contain_text("1 h")
    console_errors.clear()


def test_hostile_names_stay_text_on_the_map(page, http, feed):
    name, street = feed(["a"]), "<img src=x>"
    streets = f"id,name,start_lat,start_lon,end_lat,end_lon\na,{street},56,10,56,10.1\n"
    http.put(f"/v1/networks/{name}/segments", content=streets).raise_for_status()
    visit(page, name)
    expect(page.locator(".street")).to_have_text(street)
    page.locator("#map").hover()
    expect(page.locator(".leaflet-tooltip")).to_have_text(f"{street}, eastbound: 50 mph")
    expect(page.locator("img")).to_have_count(1)


def test_hostile_ids_stay_text_in_the_heat_map_the_search_and_the_panel(page, feed):
    ids = ['<img src=x onerror="alert(1)">', "a,b&step=3#%", "</svg><b>", "__proto__", "w" * 256]
    visit(page, feed(ids))
    expect(page.locator("#map")).to_be_hidden()
    expect(page.locator("#queues-title")).to_contain_text("Slowest")
    expect(page.locator("#queues button")).to_have_count(len(ids))
    for segment in ids:
        page.locator("#heat-rows").get_by_text(segment, exact=True).click()
        expect(page.locator("#segment-name")).to_have_text(segment)
        expect(page.locator("#chart circle.reading")).to_have_count(12)
    page.get_by_label("Find a segment").fill("<img")
    page.locator("#matches").get_by_text(ids[0]).click()
    expect(page.locator("#segment-name")).to_have_text(ids[0])
    expect(page.locator("img")).to_have_count(1)


def test_segments_with_nothing_to_chart_say_why(page, town):
    visit(page, town, "&segment=unread")
    expect(page.locator("#segment-facts")).to_contain_text("no readings yet")
    visit(page, town, "&segment=nowhere")
    expect(page.locator("#segment-facts")).to_contain_text("no such segment")


def test_the_keyboard_reaches_the_search_the_map_and_the_slider(page, town):
    visit(page, town)
    for key in "Tab", "Tab", "t", "h", "ArrowDown", "Enter":
        page.keyboard.press(key)
    expect(page.locator("#segment-name")).to_have_text("South Gate")
    for key in *["Tab"] * 5, "Enter":
        page.keyboard.press(key)
    expect(page.locator("#segment-name")).to_have_text("Quay, eastbound")
    page.get_by_label("Time", exact=True).press("ArrowRight")
    expect(page.locator("#step-kind")).to_have_text("Forecast, 1 h ahead")


def test_a_phone_needs_no_sideways_scrolling(page, town):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, town)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#map").bounding_box()["width"] > 320


def test_an_empty_server_shows_how_to_load_data(page, server):
    # Other tests leave their networks on the shared server.
    page.route("**/v1/networks", lambda route: route.fulfill(json={"networks": []}))
    page.goto("/")
    expect(page.get_by_text("No networks yet")).to_be_visible()
    expect(page.locator("pre")).to_have_text(re.compile(f"notmf ingest .* --url {server.url}$"))


def test_an_unreachable_server_is_reported_until_it_returns(page, town, console_errors):
    visit(page, town)
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("unreachable")
    expect(page.locator("#map")).to_be_visible()
    page.context.set_offline(False)
    expect(page.locator("#trouble")).to_be_hidden()
    console_errors.clear()


def test_a_key_is_asked_for_and_kept_for_the_tab(page, town, console_errors):
    def guard(route):
        if route.request.headers.get("authorization") == "Bearer right":
            route.continue_()
        else:
            route.fulfill(status=401, json={"detail": "a key is needed"})

    page.route("**/v1/**", guard)
    page.goto(f"/#network={town}")
    for key, outcome in ("wrong", "That key was refused"), ("right", "Live accuracy"):
        page.get_by_label("Key", exact=True).fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    console_errors.clear()
    page.reload()
    expect(page.locator("#map")).to_be_visible()
    assert page.evaluate("localStorage.length") == 0
