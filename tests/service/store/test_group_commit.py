"""Many writers of small batches, and many networks that nobody writes to."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from notmf_service.config import Limits
from notmf_service.errors import InvalidInputError
from notmf_service.observations.ingestion import ingest_in_group
from notmf_service.readings import ReadOptions
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import Metadata, State
from notmf_service.store import activity, reader
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store
from notmf_service.store.writer import Store


@pytest.fixture
def redis(tmp_path):
    with embedded_store(tmp_path) as url, connect(url) as connection:
        yield connection


def created(store, *names):
    for name in names:
        store.create(name, State(Metadata(settings=NetworkSettings())))
    return store


def post(store, name, ids, speed=40, **limits):
    batch = {"timestamp": "2024-05-06T08:00Z", "segment_ids": ids, "speeds": [speed] * len(ids)}
    body = json.dumps(batch).encode()
    return ingest_in_group(store, name, body, ReadOptions(), limits=Limits(**limits)).result()


def test_batches_share_commits_but_each_has_its_own_receipt_or_refusal(redis, monkeypatch):
    store, commits = created(Store(redis), "town"), []
    transact = store.transact
    monkeypatch.setattr(store, "transact", lambda *given: commits.append(1) or transact(*given))

    def send(number):
        ids = [f"{number}-{n}" for n in range(200 if number == 20 else 2)]
        try:
            return post(store, "town", ids, "fast" if number == 30 else 40, max_segments=150)
        except InvalidInputError as error:
            return str(error)

    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(send, range(64)))
    assert "'fast'" in replies.pop(30)
    assert "the most is 150" in replies.pop(20)
    assert {(receipt.accepted, receipt.new_segments) for receipt in replies} == {(2, 2)}
    meta = Store(redis).metadata("town")
    assert meta.totals.readings == 124
    assert sorted(receipt.version for receipt in replies) == list(range(2, meta.version + 1))
    assert len(commits) < 62


def test_a_loop_looks_only_at_networks_that_were_written_to(redis, monkeypatch):
    monkeypatch.setattr(activity, "_MARK_SECONDS", 0)
    store = created(Store(redis), "busy", "idle")
    active = Store(redis).active_networks()
    with monkeypatch.context() as passing:
        passing.setattr(activity, "_ACTIVE_SECONDS", 0)
        assert active.names() == ["busy", "idle"]
    assert active.names() == []
    post(store, "busy", ["a"])
    assert active.names() == ["busy"]


def test_models_beyond_the_budget_leave_memory_and_come_back_when_asked_for(redis, monkeypatch):
    monkeypatch.setattr(reader, "_IN_USE_SECONDS", 0)
    writer = created(Store(redis), *"abc")
    for name in "abc":
        post(writer, name, ["x"])
    store = Store(redis, cached_bytes=2.5 * writer.cache("a").size)
    for name in "abca":
        store.state(name)
    store.forget_unused()
    assert [store.holds(name) for name in "abc"] == [True, False, True]
    assert store.state("b").segments.ids == ["x"]

    store = Store(redis, cached_bytes=1)
    for name in "ab":
        store.state(name)
    store.forget_unused()
    assert [store.holds(name) for name in "ab"] == [False, True]
