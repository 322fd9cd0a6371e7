"""What caches, load balancers and uptime checks expect of any HTTP server."""

import re

import pytest

from tests.service.api.network import refusal

SCRIPT = "/static-offline-docs/swagger-ui.css"  # Large enough for gzip, and it has an ETag.


@pytest.fixture
def fed(network):
    network.post("2024-05-06T08:00:00Z", a=40, b=20)
    return network


def operations(http, name):
    for path, methods in http.get("/openapi.json").json()["paths"].items():
        yield path.format(network=name, name="a"), {method.upper() for method in methods}


def test_head_is_get_without_the_body(http, fed):
    paths = [path for path, methods in operations(http, fed.name) if "GET" in methods]
    for path in *paths, "/", "/dashboard/main.js", "/docs", SCRIPT, "/nothing":
        got = http.get(path, params={"seconds": 0} if path.endswith("/stream") else None)
        head = http.head(path)
        assert (path, head.status_code, head.content) == (path, got.status_code, b"")
        for header in "content-type", "etag":
            assert head.headers.get(header) == got.headers.get(header)
    assert int(http.head("/").headers["content-length"]) == len(http.get("/").content)


def test_head_is_counted_under_its_own_name(http):
    http.head("/v1/networks")
    assert re.search(r'method="HEAD",route="/v1/networks",status="200"', http.get("/metrics").text)


def test_allow_names_every_method_of_a_path(http, name):
    pages = [(path, {"GET"}) for path in ("/", "/docs", SCRIPT)]
    for path, methods in *operations(http, name), *pages:
        reply = http.request("TRACE", path)
        refusal(reply, 405)
        assert set(reply.headers["allow"].split(", ")) == (
            methods | {"HEAD"} if "GET" in methods else methods
        )


def test_head_where_there_is_no_get_is_refused(network):
    reply = network.send("HEAD", "/fit")
    assert (reply.status_code, reply.headers["allow"]) == (405, "POST")


@pytest.mark.parametrize("path", ["/forecast", "/estimates"])
def test_if_none_match_is_a_list_of_tags_or_a_star(fed, path):
    tag = fed.send("GET", path).headers["etag"]
    statuses = {
        "*": 304,
        tag.removeprefix("W/"): 304,
        f'"a,b" , {tag},W/"c"': 304,
        '"*"': 200,
        '"a,*,b"': 200,
        f'"old{tag.removeprefix("W/")}new"': 200,
    }
    for method in "GET", "HEAD":
        for known, status in statuses.items():
            reply = fed.send(method, path, headers={"If-None-Match": known})
            assert (known, reply.status_code) == (known, status)
    lines = [("If-None-Match", '"a"'), ("If-None-Match", tag)]
    assert fed.send("GET", path, headers=lines).status_code == 304


def test_a_star_does_not_hide_a_refusal(fed):
    plain = fed.send("GET", "/forecast?segments=unknown")
    starred = fed.send("GET", "/forecast?segments=unknown", headers={"If-None-Match": "*"})
    assert plain.is_client_error
    assert starred.json() == plain.json()


def test_a_304_says_what_the_reply_varies_by(http, fed):
    for path in SCRIPT, f"/v1/networks/{fed.name}/forecast", f"/v1/networks/{fed.name}/estimates":
        reply = http.get(path, headers={"If-None-Match": http.get(path).headers["etag"]})
        assert (reply.status_code, reply.headers.get("vary")) == (304, "Accept-Encoding")


@pytest.mark.parametrize(
    ("accepted", "encoding"),
    [
        ("br, gzip", "gzip"),
        ("GZIP ; Q=0.5", "gzip"),
        ("x-gzip", "gzip"),
        ("br;q=0, gzip;q=0.001", "gzip"),
        ("gzip;q=0", None),
        ("*, gzip; q=0.000", None),
        ("gzip;q=0.2, identity", None),
        ("gzip;q=much", None),
        ("notgzip", None),
        ("", None),
    ],
)
def test_gzip_is_sent_only_where_it_is_wanted(http, network, accepted, encoding):
    network.post("2024-05-06T08:00:00Z", **{f"segment-{number}": 40 for number in range(500)})
    for path in SCRIPT, f"/v1/networks/{network.name}/forecast":
        headers = http.get(path, headers={"Accept-Encoding": accepted}).headers
        assert (headers.get("content-encoding"), headers["vary"]) == (encoding, "Accept-Encoding")
