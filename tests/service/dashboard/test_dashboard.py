import re

from playwright.sync_api import expect

JAMMED_PIXELS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red === 0xff && data[i + 1] === 0xec).length;
}"""


def visit(page, network, view=""):
    page.goto(f"/#network={network}{view}")
    expect(page.locator("#stage")).to_have_attribute("aria-busy", "false")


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
    expect(page.locator("#step-time")).to_contain_text("11:00")
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator("#stale")).to_contain_text("7 May 2024")

    page.locator("#map").click()
    expect(page).to_have_url(re.compile("segment=quay"))
    expect(page.locator("#segment-name")).to_have_text("Quay")
    for mark, count in {"reading": 23, "estimate": 1, "forecast": 12, "interval": 1}.items():
        expect(page.locator(f"#chart .{mark}")).to_have_count(count)

    page.get_by_label("Time").fill("-5")
    expect(page.locator("#chart .value")).to_have_text("05:00 reading: 10.0 mph")
    page.reload()
    expect(page.locator("#chart .value")).to_have_text("05:00 reading: 10.0 mph")


def test_the_map_takes_the_colours_of_the_step(page, town):
    visit(page, town, "&segment=north&step=-6")
    assert page.locator("#map").evaluate(JAMMED_PIXELS) == 0
    page.get_by_label("Time").fill("-5")
    expect(page.locator("#step-time")).to_contain_text("05:00")
    assert page.locator("#map").evaluate(JAMMED_PIXELS) > 100


def test_a_posted_batch_appears_without_the_geometry_being_fetched_again(page, http, town):
    visit(page, town, "&segment=north&step=0")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    batch = {"timestamp": "2024-05-07T09:00:00Z", "segment_ids": ["north"], "speeds": [2]}
    http.post(f"/v1/networks/{town}/observations", json=batch).raise_for_status()

    expect(page.locator("#chart .value")).to_have_text("11:00 reading: 2.0 mph")
    expect(page.locator("#coverage-note")).to_contain_text("1 of 3 segments")
    expect(page.locator("#coverage .silent")).to_have_count(1)
    expect(page.locator("#surprises")).to_contain_text("North Road")
    expect(page.locator("#score-rows tr").first).to_contain_text("1 h")
    assert not [url for url in requests if "/segments" in url]


def test_hostile_ids_stay_text_in_the_heat_map_the_search_and_the_panel(page, feed):
    ids = ['<img src=x onerror="alert(1)">', "a,b&step=3#%", "</svg><b>", "__proto__", "w" * 256]
    visit(page, feed(ids))
    expect(page.locator("#map")).to_be_hidden()
    for segment in ids:
        page.locator("#heat-rows").get_by_text(segment, exact=True).click()
        expect(page.locator("#segment-name")).to_have_text(segment)
        expect(page.locator("#chart .reading")).to_have_count(23)
    page.get_by_label("Find a segment").fill("<img")
    page.locator("#matches").get_by_text(ids[0]).click()
    expect(page.locator("#segment-name")).to_have_text(ids[0])
    expect(page.locator("img")).to_have_count(1)


def test_a_large_network_fetches_its_past_a_step_at_a_time(page, http, feed):
    name = feed([str(number) for number in range(400)], step_minutes=5)
    http.put(f"/v1/networks/{name}/segments", content="id,lat,lon\n7,56,10\n").raise_for_status()
    visit(page, name)
    with page.expect_response(re.compile("estimates.start=")) as fetched:
        page.get_by_label("Time").fill("-12")
    assert fetched.value.json()["timestamps"] == ["2024-05-07T07:00:00Z"]
    expect(page.locator("#step-time")).to_contain_text("09:00")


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
    for key in "Tab", "+", "Enter":
        page.keyboard.press(key)
    expect(page.locator("#segment-name")).to_have_text("Quay")
    for key in "Tab", "Tab", "Tab", "Tab", "ArrowRight":
        page.keyboard.press(key)
    expect(page.locator("#step-kind")).to_have_text("Forecast, 2 h ahead")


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
        page.get_by_label("Key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text(outcome)).to_be_visible()
    console_errors.clear()
    page.reload()
    expect(page.locator("#map")).to_be_visible()
    assert page.evaluate("localStorage.length") == 0
