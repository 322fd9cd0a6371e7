from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

from notmf_service.store.connection import key

pytestmark = pytest.mark.slow


def test_two_processes_lose_nothing_and_agree(redis_url, start_server, connect, history):
    replicas = [connect(start_server("--redis-url", redis_url)) for _ in range(2)]
    replicas[0].put().upload(history.tail(15 * 230))
    replicas[1].fit()
    batches = [
        (f"s{n}", f"2024-01-22T0{hour}:00:00Z", 20 + n) for hour in range(4) for n in range(21)
    ]

    def post(i):
        segment, timestamp, speed = batches[i]
        if i == 30:
            replicas[0].ok("POST", "/fit")
        return replicas[i % 2].post(timestamp, **{segment: speed})["version"]

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(post, range(len(batches))))) == len(batches)
    replicas[0].settled()
    assert replicas[0].readings(start="2024-01-22T00:00:00Z") == {(s, t): v for s, t, v in batches}
    first, second = (replica.forecast() | {"origin_age_seconds": 0} for replica in replicas)
    assert first == second


def test_a_version_whose_number_comes_twice_has_another_etag(redis_url, start_server, connect):
    network = connect(start_server("--redis-url", redis_url)).put()
    data, tags = key(network.name, "data"), set()
    with Redis.from_url(redis_url) as redis:
        replica = redis.dump(data)
        for speed in 30, 60:
            redis.restore(data, 0, replica, replace=True)  # as a failover can
            assert network.post("2024-05-06T08:00:00Z", a=speed)["version"] == 2
            tags.add(network.send("GET", "/forecast").headers["etag"])
    assert len(tags) == 2
