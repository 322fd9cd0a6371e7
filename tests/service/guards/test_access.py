import httpx
import pytest
from fastapi import Response

from notmf_service import Client, ForbiddenError, InvalidInputError, UnauthorizedError
from notmf_service.api.access import Access
from notmf_service.cli.serve import refuse_open_door
from notmf_service.config import ServerConfig

READER = {"Authorization": "Bearer the-reader"}


@pytest.mark.parametrize("offered", ["", "Bearer", "Bearer the-write", "Basic the-writer"])
@pytest.mark.parametrize("route", ["/v1/networks", "/metrics", "/unknown"])
def test_without_a_known_key_the_answer_is_401(writer, offered, route):
    reply = writer.get(route, headers={"Authorization": offered})
    assert reply.json()["status"] == 401
    assert reply.headers["www-authenticate"].startswith("Bearer")


def test_probes_and_pages_need_no_key(writer):
    pages = "/", "/dashboard/api.js", "/docs", "/static-offline-docs/swagger-ui.css"
    for route in "/healthz", "/readyz", *pages:
        assert writer.get(route, headers={"Authorization": ""}).status_code == 200
    schema = writer.get("/openapi.json", headers={"Authorization": ""}).json()
    assert schema["components"]["securitySchemes"]["key"]["scheme"] == "bearer"


def test_a_read_key_reads_and_does_nothing_else(writer, path):
    for method, route in ("GET", path), ("POST", f"{path}/forecast"), ("GET", "/metrics"):
        assert writer.request(method, route, headers=READER).status_code == 200
    writes = "PUT ", "DELETE ", "POST /fit", "POST /observations", "GET /backup", "PUT /backup"
    for method, route in (write.split(" ") for write in writes):
        assert writer.request(method, path + route, headers=READER).status_code == 403


def test_the_client_sends_its_key_and_names_a_refusal(guarded, path, name):
    with Client(guarded.url) as client, pytest.raises(UnauthorizedError, match="--key"):
        client.list_networks()
    with Client(guarded.url, key="the-reader") as client, pytest.raises(ForbiddenError):
        client.delete_network(name)
    with Client(guarded.url, key="old-writer") as client:
        assert client.put_network(name, rank=2).settings.rank == 2


@pytest.mark.parametrize(("origin", "status"), [("maps", 200), ("other", 400)])
def test_only_listed_origins_pass_the_preflight(writer, origin, status):
    asked = {"Origin": f"https://{origin}.example", "Access-Control-Request-Method": "PUT"}
    reply = writer.options("/v1/networks/a", headers=asked | {"Authorization": ""})
    assert reply.status_code == status


def test_listening_beyond_loopback_takes_a_key_or_a_flag():
    with pytest.raises(InvalidInputError, match="--allow-anonymous"):
        refuse_open_door(ServerConfig(host="0.0.0.0"))
    refuse_open_door(ServerConfig(host="0.0.0.0", allow_anonymous=True))
    refuse_open_door(ServerConfig(host="0.0.0.0", write_keys="k"))
    refuse_open_door(ServerConfig(host="::1"))


def test_the_configuration_does_not_show_its_secrets():
    assert "hush" not in repr(ServerConfig(read_keys="hush", redis_url="redis://:hush@localhost"))


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "[::1]:9"}, 200),
        ({"Host": "traffic.example:9"}, 200),
        ({"Origin": "http://localhost:9"}, 200),
        ({"Origin": "https://maps.example"}, 200),
        ({"Origin": "http://localhost:10"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example:9"}, 403),
        ({"Host": "rebound.example:9", "Origin": "http://rebound.example:9"}, 403),
    ],
)
async def test_with_no_keys_foreign_pages_are_kept_out(headers, status):
    config = ServerConfig(cors_origins="https://maps.example", allowed_hosts="traffic.example")
    async with httpx.AsyncClient(transport=httpx.ASGITransport(Access(Response(), config))) as http:
        for method in "GET", "POST":
            reply = await http.request(method, "http://localhost:9/v1/networks", headers=headers)
            assert reply.status_code == status
