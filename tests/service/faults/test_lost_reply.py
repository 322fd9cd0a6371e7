import select
import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest

from notmf_service.errors import UnavailableError
from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from tests.service.outside_redis import outside_redis


@contextmanager
def lossy_proxy(port, losses):
    """Relay to Redis, but hang up in place of a commit's reply while `losses` has items."""

    class Relay(BaseRequestHandler):
        def handle(self):
            client, committing = self.request, False
            with socket.create_connection(("127.0.0.1", port)) as redis, suppress(OSError):
                while data := (source := select.select([client, redis], [], [])[0][0]).recv(65536):
                    if source is client:
                        committing |= b"EVAL" in data
                        redis.sendall(data)
                    elif committing and losses:
                        losses.pop()
                        return
                    else:
                        committing = False
                        client.sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield f"redis://127.0.0.1:{proxy.server_address[1]}"
        finally:
            proxy.shutdown()


@pytest.mark.parametrize("lost", [1, 2], ids=["the store retries", "the sender retries"])
def test_a_commit_whose_reply_is_lost_counts_once(tmp_path, history, lost):
    batch, losses = history.head(50).write_csv().encode(), []
    with (
        outside_redis(tmp_path) as server,
        lossy_proxy(server.port, losses) as url,
        connect(url) as redis,
    ):
        lifecycle.put(store := Store(redis), "town", NetworkSettings())
        losses.extend(range(lost))
        if lost == 2:
            with pytest.raises(UnavailableError, match="safe to send again"):
                ingest(store, "town", batch, ReadOptions())
            assert store.metadata("town").totals.readings == 50
        receipt = ingest(store, "town", batch, ReadOptions())
        assert not losses
        assert (receipt.accepted, receipt.version) == (50, 2)
        assert store.metadata("town").totals.readings == 50
