import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn
from redis.crc import key_slot

from notmf_service.api.app import create_app
from notmf_service.config import ServerConfig
from notmf_service.store.checks import risks
from tests.service.api.network import Network
from tests.service.conftest import TIMEOUT_SECONDS
from tests.service.outside_redis import eventually, free_port
from tests.service.scaling.deployments import ask, cluster, sentinel_service
from tests.service.store.test_commits import working

pytestmark = pytest.mark.slow

NAMES = [f"town-{number}" for number in range(12)]
ON_FIRST_SHARD = next(name for name in NAMES if key_slot(name.encode()) <= 5460)
TOWN = f"/v1/networks/{ON_FIRST_SHARD}"
CSV = {"content-type": "text/csv"}


@contextmanager
def api_replica(url):
    """In a thread, which spares the imports of a process. Replicas share nothing but Redis."""
    app, port = create_app(ServerConfig(redis_url=url)), free_port()
    server = uvicorn.Server(uvicorn.Config(app, port=port, ws="none", log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        assert eventually(lambda: server.started)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=TIMEOUT_SECONDS) as http:
            yield http
    finally:
        server.should_exit = True
        thread.join()


@pytest.mark.parametrize("deploy", [cluster, sentinel_service])
def test_the_service_works_before_during_and_after_a_failover(tmp_path, history, deploy):
    """One walk through, since a deployment takes seconds to form."""
    with deploy(tmp_path) as deployment, ExitStack() as stack:
        persistence, lag = risks(deployment.url)
        assert "no persistence" in persistence
        assert "wait_replicas" in lag
        url = f"{deployment.url}wait_replicas=1"
        assert risks(url) == [persistence]

        one, other = (stack.enter_context(api_replica(url)) for _ in range(2))
        stack.enter_context(working(url))
        for name in NAMES:
            settings = {"model": "paper", "season": 24, "rank": 2, "order": 1}
            assert one.put(f"/v1/networks/{name}", json=settings).status_code == 201
        if deploy is cluster:
            held = [len(ask(node, "KEYS", "notmf:*:data")) for node in deployment.nodes[:3]]
            assert sum(held) == len(NAMES)
            assert all(held)
        assert all(name in other.get("/metrics").text for name in NAMES)

        acknowledged = _post_through_the_death_of(deployment.nodes[0], [one, other])
        assert eventually(lambda: all(api.get("/readyz").is_success for api in (one, other)))
        towns = [Network(api, ON_FIRST_SHARD) for api in (one, other)]
        assert towns[0].readings() == towns[1].readings()
        assert set(acknowledged) <= {segment for segment, _ in towns[0].readings()}

        towns[0].upload(history.tail(1500))
        assert towns[1].fit().settled()["fit"]["state"] != "failed"
        forecast = towns[0].forecast()["speeds"]
        assert towns[1].forecast()["speeds"] == forecast

        backup = one.get(f"{TOWN}/backup").raise_for_status().content
        other.put("/v1/networks/copy/backup", content=backup).raise_for_status()
        assert Network(one, "copy").forecast()["speeds"] == forecast
        one.delete("/v1/networks/copy").raise_for_status()
        assert other.get("/v1/networks/copy").status_code == 404


def _post_through_the_death_of(primary, apis):
    """Each batch is one reading of a new segment, sent once. Returns the acknowledged segments."""
    acknowledged, refused, stop = [], [], threading.Event()
    numbers = itertools.count()

    def write(api):
        while not stop.wait(0.05):
            segment = f"segment-{next(numbers):06}"
            batch = f"segment_id,timestamp,speed\n{segment},2024-01-21T12:00:00Z,40\n"
            reply = api.post(f"{TOWN}/observations", content=batch, headers=CSV)
            assert reply.status_code in (200, 503), reply.text
            (acknowledged if reply.is_success else refused).append(segment)

    def await_more():
        wanted = len(acknowledged) + 10
        assert eventually(lambda: len(acknowledged) >= wanted or any(w.done() for w in writers))

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, api) for api in apis]
        try:
            await_more()
            primary.kill()
            await_more()
        finally:
            stop.set()
    for writer in writers:
        writer.result()
    assert refused
    return acknowledged
