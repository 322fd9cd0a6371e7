"""The pages in a real browser, behind a bare `proxy_pass` under a prefix, with no keys."""

import pytest
from playwright.sync_api import expect

from tests.service.conftest import running_server
from tests.service.nginx import nginx

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def proxied(tmp_path_factory, redis_url):
    arguments = "--no-fit-worker", "--redis-url", f"{redis_url}?db=12"
    segmentList, variables = tmp_path_factory.mktemp("proxied"), {"NOTMF_ROOT_PATH": "/notmf"}
    with (
        running_server(segmentList, *arguments, env=variables) as server,
        nginx(server.url, "location /notmf/ { proxy_pass UPSTREAM/; }") as url,
    ):
        yield f"{url}/notmf"


def test_the_docs_create_a_network_that_the_dashboard_then_shows(browser, proxied):
    with browser.new_context() as tabs:
        page = tabs.new_page()
        page.goto(f"{proxied}/docs")
        page.get_by_text("Put Network", exact=True).click()
        with page.expect_response(f"{proxied}/v1/networks/example") as reply:
            page.get_by_role("button", name="Execute").click()
        assert reply.value.status == 201

        page.goto(f"{proxied}/#network=example")
        expect(page.get_by_text("example has no readings yet")).to_be_visible()
