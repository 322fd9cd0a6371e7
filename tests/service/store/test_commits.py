import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from notmf_service.errors import ConflictError, UnavailableError
from notmf_service.fits.fitting import fit
from notmf_service.fits.schedule import is_due
from notmf_service.fits.worker import run_worker
from notmf_service.networks import lifecycle
from notmf_service.observations.ingestion import ingest
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.store import codec
from notmf_service.store.commit import Commit
from notmf_service.store.connection import NETWORKS, key
from notmf_service.store.leases import Leases
from notmf_service.store.writer import Store
from tests.service.outside_redis import eventually


@contextmanager
def working(url):
    stop = threading.Event()
    worker = threading.Thread(target=run_worker, args=[url, stop])
    worker.start()
    try:
        yield
    finally:
        stop.set()
        worker.join()


def test_racing_writers_all_land(redis, store, name, history):
    def write(part):
        ingest(Store(redis), name, part.write_csv().encode(), ReadOptions())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, history.head(400).partition_by("segment_id")))
    assert store.metadata(name).totals.readings == 400


def reading(segment):
    return f"segment_id,timestamp,speed\n{segment},2024-01-01T00:00:00Z,50\n".encode()


def overtaken(redis, rival):
    """A store whose first read of a step comes just after `rival` has committed."""

    class Overtaken(Store):
        def history(self, *arguments):
            while rivals:
                rivals.pop()()
            return super().history(*arguments)

    rivals = [rival]
    return Overtaken(redis)


def test_a_rivals_equal_reading_is_not_taken_for_a_retry(redis, store, name):
    ingest(store, name, reading("first"), ReadOptions())
    slow = overtaken(redis, lambda: ingest(store, name, reading("rival"), ReadOptions()))
    ingest(slow, name, reading("slow"), ReadOptions())
    assert store.state(name).segments.ids == ["first", "rival", "slow"]
    assert store.metadata(name).totals.readings == 3


def test_an_error_from_an_outdated_state_is_not_the_answer(redis, store, name):
    def change(state):
        if state.meta.settings.rank == 5:
            return None, "current"
        lifecycle.put(Store(redis), name, NetworkSettings(rank=5))
        raise IndexError

    assert store.transact(name, change) == "current"


@pytest.mark.parametrize(
    ("setting", "normal"), [("maxmemory", 0), ("min-replicas-to-write", 0)], ids=["full", "alone"]
)
def test_a_store_that_cannot_commit_changes_nothing(
    redis, store, name, post, history, setting, normal
):
    post(history.head(10))
    before = redis.hgetall(key(name, "data"))
    redis.config_set(setting, 1)
    try:
        for attempt in store.ping, lambda: post(history.head(20)):
            with pytest.raises(UnavailableError):
                attempt()
        assert redis.hgetall(key(name, "data")) == before
    finally:
        redis.config_set(setting, normal)
    store.ping()
    assert post(history.head(20)).accepted == 20


def test_a_writer_that_lost_a_race_and_has_nothing_left_to_do_gives_up_its_claim(
    redis, store, name
):
    def change(state):
        if state.meta.version > 1:
            return None, None
        lifecycle.put(Store(redis), name, NetworkSettings(rank=5))
        return Commit(state), None

    store.transact(name, change)
    assert not redis.exists(key(name, "turn"))


def test_a_process_lets_go_of_a_network_that_another_deleted(redis, store, name, post, history):
    post(history.head(20))
    stream = weakref.ref(store.state(name).stream)
    store.forget_deleted()
    assert stream()
    Store(redis).delete(name)
    store.forget_deleted()
    assert not stream()


def test_a_newer_format_is_left_alone(redis, store, name, post, history):
    redis.hset(key(name, "data"), "format", codec.FORMAT + 1)
    before = redis.hgetall(key(name, "data"))
    for attempt in (lambda: post(history.head(1))), (lambda: store.delete(name)):
        with pytest.raises(ConflictError, match="upgrade"):
            attempt()
    assert redis.hgetall(key(name, "data")) == before


def test_a_fit_that_outlives_its_lease_yields_to_its_successor(redis, store, name, post, history):
    post(history.head(900))
    leases, landed = Leases(redis), []
    assert leases.hold(name, "slow")
    assert not leases.hold(name, "quick")

    def lose_the_lease(_):
        if not landed:
            redis.pexpire(key(name, "lease"), 1)
            assert eventually(lambda: leases.hold(name, "quick"))
            fit(Store(redis), name, lambda _: None)
            landed.append(redis.hgetall(key(name, "data")))

    fit(store, name, lose_the_lease)
    leases.release(name, "slow")
    assert [redis.hgetall(key(name, "data"))] == landed
    assert not leases.hold(name, "third")


def test_damaged_networks_do_not_hold_up_the_others(store_url, redis, store, name, post, history):
    post(history.head(900))
    for damaged, field in ("a-facts", "facts"), ("a-manifest", "manifest"):
        redis.copy(key(name, "data"), key(damaged, "data"))
        redis.hset(key(damaged, "data"), field, "{")
    redis.set(key("a-string", "data"), "not a hash")
    redis.sadd(NETWORKS, "a-facts", "a-manifest", "a-string")
    with working(store_url):
        assert eventually(lambda: not is_due(store.metadata(name)))
    assert lifecycle.describe(store, Leases(redis), name).status.fit.state == "fitted"
