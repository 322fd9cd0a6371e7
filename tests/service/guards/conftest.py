"""One server with keys, small limits and two API processes."""

import httpx
import pytest

from tests.service.conftest import running_server

_SETTINGS = {
    "NOTMF_WRITE_KEYS": "old-writer, the-writer",
    "NOTMF_READ_KEYS": "the-reader",
    "NOTMF_CORS_ORIGINS": "https://maps.example",
    "NOTMF_MAX_BODY_BYTES": "2000000",
    "NOTMF_MAX_UNPACKED_BYTES": "3000000",
    "NOTMF_MAX_SEGMENTS": "50",
    "NOTMF_MAX_NETWORKS": "3",
    "NOTMF_MAX_REPLY_CELLS": "100",
    "NOTMF_MAX_HEAVY_REQUESTS": "1",
}


@pytest.fixture(scope="session")
def guarded(tmp_path_factory, redis_url):
    # A database of its own, since the networks are counted.
    arguments = "--no-fit-worker", "--workers", 2, "--redis-url", f"{redis_url}?db=7"
    with running_server(tmp_path_factory.mktemp("guarded"), *arguments, env=_SETTINGS) as server:
        yield server


@pytest.fixture(scope="session")
def writer(guarded):
    headers = {"Authorization": "Bearer the-writer"}
    with httpx.Client(base_url=guarded.url, headers=headers, timeout=60) as http:
        yield http


@pytest.fixture
def path(writer, name):
    """Of a network that has readings on two segments."""
    path = f"/v1/networks/{name}"
    writer.put(path).raise_for_status()
    batch = {"timestamp": "2024-05-06T08:00:00Z", "segment_ids": ["a", "b"], "speeds": [40, 20]}
    writer.post(f"{path}/observations", json=batch).raise_for_status()
    yield path
    for network in writer.get("/v1/networks").json()["networks"]:
        writer.delete(f"/v1/networks/{network['name']}")
