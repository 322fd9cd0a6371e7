"""Commits that come in parts, and readers that meet one under way."""

from itertools import count

import orjson
import pytest

from notmf_service.errors import DamagedError, UnavailableError
from notmf_service.fits.fitting import fit
from notmf_service.store import commit
from notmf_service.store.connection import key
from notmf_service.store.fields import PROGRESS
from notmf_service.store.writer import Store

pytestmark = pytest.mark.slow


class DeathError(Exception):
    pass


class Watched:
    """A client that tells of each read of fields before it is made."""

    def __init__(self, redis, tell):
        self._redis, self._tell = redis, tell

    def __getattr__(self, command):
        return getattr(self._redis, command)

    def hmget(self, hash_key, *fields):
        self._tell(fields)
        return self._redis.hmget(hash_key, *fields)


def is_array(field):
    return field.startswith("arrays/")


def die():
    raise DeathError


@pytest.fixture
def before_third_part(post, history, monkeypatch):
    """Runs an action in the middle of the next commit."""
    post(history.head(900))
    monkeypatch.setattr(commit, "_PART_BYTES", 4000)
    run = commit.CommitAttempt._run

    def arrange(action):
        calls = count(1)

        def interrupted(*arguments, **options):
            if next(calls) == 3:
                action()
            return run(*arguments, **options)

        monkeypatch.setattr(commit.CommitAttempt, "_run", interrupted)

    return arrange


@pytest.fixture
def dead_writer(store, name, before_third_part):
    before_third_part(die)
    with pytest.raises(DeathError):
        refit(store, name)


def strays(redis, name):
    """The fields that hold an array or an upload, and are not in the manifest."""
    fields = {field.decode() for field in redis.hkeys(key(name, "data"))}
    listed = orjson.loads(redis.hget(key(name, "data"), "manifest"))["arrays"]
    assert fields >= set(listed)
    return {field for field in fields if field.startswith(("arrays/", "upload"))} - set(listed)


def refit(store, name):
    fit(store, name, lambda _: None)


def method(redis, name):
    return Store(redis).state(name).stream.method


def test_nothing_shows_until_the_last_part(redis, store, name, before_third_part):
    seen = []
    before_third_part(lambda: seen.append((method(redis, name), bool(strays(redis, name)))))
    refit(store, name)
    assert seen == [("profile", True)]
    assert (method(redis, name), strays(redis, name)) == ("paper", set())


def test_the_next_commit_clears_a_dead_writers_parts(redis, name, post, history, dead_writer):
    assert strays(redis, name)
    post(history.head(910))
    assert (method(redis, name), strays(redis, name)) == ("profile", set())


def test_a_full_store_is_rid_of_a_dead_writers_parts_too(redis, name, post, history, dead_writer):
    redis.delete(key(name, "turn"))  # as when it lapses
    redis.config_set("maxmemory", 1)
    try:
        with pytest.raises(UnavailableError):
            post(history.head(910))
        assert not strays(redis, name)
        assert method(redis, name) == "profile"
    finally:
        redis.config_set("maxmemory", 0)


def test_a_writer_whose_parts_were_lost_begins_again(redis, store, name, before_third_part):
    before_third_part(lambda: redis.hdel(key(name, "data"), *strays(redis, name)))
    refit(store, name)
    assert (method(redis, name), strays(redis, name)) == ("paper", set())


def test_a_store_that_fills_up_midway_gets_the_room_back(redis, store, name, before_third_part):
    before = redis.hgetall(key(name, "data"))
    before_third_part(lambda: redis.config_set("maxmemory", 1))
    try:
        with pytest.raises(UnavailableError):
            refit(store, name)
        assert redis.hgetall(key(name, "data")) == before
    finally:
        redis.config_set("maxmemory", 0)


def test_parts_that_a_reader_fetched_early_are_not_fetched_again(
    redis, store, name, before_third_part
):
    asked, early = [], []
    reader = Store(Watched(redis, lambda fields: asked.extend(filter(is_array, fields))))

    def look_ahead():
        reader.cache(name).fetch_early(reader.fields(name).get(*PROGRESS)[1])
        early.extend(asked)

    reader.state(name)
    asked.clear()
    before_third_part(look_ahead)
    refit(store, name)
    assert reader.state(name).stream.method == "paper"
    assert early
    assert len(set(asked)) == len(asked) > len(early)


def test_a_writer_that_gets_in_before_every_call_cannot_starve_a_reader(
    redis, store, name, post, history
):
    sizes = count(900, 20)
    post(history.head(next(sizes)))
    state = Store(Watched(redis, lambda _: post(history.head(next(sizes))))).state(name)
    assert state.meta == store.metadata(name)
    held = state.stream.journal.running.rows[0][0].sum() + len(state.stream.open_step)
    assert held == state.meta.totals.readings < len(history)


def test_a_missing_array_is_named(redis, name, post, history):
    post(history.head(20))
    field = orjson.loads(redis.hget(key(name, "data"), "manifest"))["arrays"][0]
    redis.hdel(key(name, "data"), field)
    with pytest.raises(DamagedError, match=field):
        Store(redis).state(name)
