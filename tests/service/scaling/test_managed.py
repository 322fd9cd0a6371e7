"""Redis as a cloud runs it: one address that is repointed, and no dangerous commands."""

import asyncio
import select
import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest

from notmf_service.errors import UnavailableError
from notmf_service.networks import lifecycle
from notmf_service.settings import NetworkSettings
from notmf_service.store.async_reader import revision_client
from notmf_service.store.checks import risks
from notmf_service.store.connection import connect
from notmf_service.store.fields import PROGRESS
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from tests.service.outside_redis import eventually, outside_redis

pytestmark = pytest.mark.slow


@contextmanager
def forwarder(target):
    """Relay each new connection to `.target`. Like a DNS record, it leaves open ones alone."""

    class Relay(BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", proxy.target)) as redis, suppress(OSError):
                other = {redis: self.request, self.request: redis}
                while data := (source := select.select(list(other), [], [])[0][0]).recv(65536):
                    other[source].sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.target, proxy.daemon_threads = target, True
        proxy.url = f"redis://127.0.0.1:{proxy.server_address[1]}"
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


@pytest.fixture
def pair(tmp_path_factory):
    """A primary and its replica, in step."""
    eager = "--repl-diskless-sync-delay", 0
    with (
        outside_redis(tmp_path_factory.mktemp("primary"), *eager) as primary,
        outside_redis(
            tmp_path_factory.mktemp("replica"), *eager, "--replicaof", "127.0.0.1", primary.port
        ) as replica,
        connect(primary.url) as redis,
    ):
        assert eventually(lambda: redis.set("probe", 1) and redis.wait(1, 100))
        yield primary, replica


def test_every_kind_of_connection_follows_a_repointed_address(pair):
    old, new = pair
    with ExitStack() as stack:
        address, loop = stack.enter_context(forwarder(old.port)), asyncio.Runner()
        urls = old.url, new.url, f"{address.url}?wait_replicas=1", *[address.url] * 5
        demoted, promoted, waiting, *clients = (stack.enter_context(connect(url)) for url in urls)
        committing, restoring, leasing, checking, reading = clients
        revisions = stack.enter_context(loop).run(
            (opened := revision_client(address.url)).__aenter__()
        )
        stack.callback(lambda: loop.run(opened.__aexit__(None, None, None)))
        lifecycle.put(Store(demoted), "town", NetworkSettings())
        assert all(client.ping() for client in (waiting, *clients))
        assert loop.run(revisions.progress("town"))

        demoted.execute_command("FAILOVER")
        assert eventually(lambda: demoted.info().get("master_link_status") == "up")
        assert eventually(lambda: promoted.set("probe", 2) and promoted.wait(1, 100))
        address.target = new.port

        lifecycle.put(Store(committing), "town", NetworkSettings(rank=3))
        lifecycle.put(Store(waiting), "town", NetworkSettings(rank=4))
        Store(restoring).install("copy", iter([("format", b"1")]), replace=False)
        assert Leases(leasing).hold("town", "worker")
        Store(checking).ping()

        # Readers are never told READONLY, and the demoted server now falls behind for good.
        promoted.execute_command("ACL SETUSER default -psync -sync")
        promoted.client_kill_filter(_type="replica")
        lifecycle.put(Store(promoted), "town", NetworkSettings(rank=5))
        latest = Store(promoted).fields("town").get(*PROGRESS)
        assert eventually(lambda: Store(reading).fields("town").get(*PROGRESS) == latest)
        assert eventually(lambda: loop.run(revisions.progress("town")) == latest)
        assert Store(demoted).metadata("town").settings.rank == 4


def test_readiness_needs_no_dangerous_command_and_no_script_without_a_key(pair):
    primary, replica = pair
    url = f"redis://app:sesame@127.0.0.1:{primary.port}?wait_replicas=1"
    with connect(primary.url) as admin, connect(url) as redis:
        admin.execute_command("ACL SETUSER app on >sesame ~notmf:* +@all -@dangerous")
        admin.config_set("slowlog-log-slower-than", 0)
        lifecycle.put(store := Store(redis), "town", NetworkSettings())
        store.ping()
        sent = [entry["command"] for entry in admin.slowlog_get(128)]
        scripts = [command for command in sent if command.startswith(b"EVAL")]
        assert scripts
        assert all(b" notmf:{" in script for script in scripts)

        (unchecked,) = risks(url)
        assert "may not run INFO" in unchecked
        replica.kill()
        with pytest.raises(UnavailableError, match="0 replicas"):
            store.ping()
