"""Kill processes under colliding clients, and hold the store to a plain model of it.

    python -m benchmarks.kills [--kills 1000] [--seed 0]

In each round, four clients on two servers post, delete, remove, rename, refit and restore at once.
What the network then shows must be one of the outcomes that `store_model` allows. No request is
retried, so a retry cannot mend a loss. Linux only: processes are found through /proc.
"""

import argparse
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count, islice
from pathlib import Path

import httpx

from benchmarks.store_model import (
    Call,
    Delete,
    Post,
    Refit,
    Remove,
    Rename,
    Restore,
    hourly_means,
    instant,
    outcomes,
)
from notmf_service.store.connection import connect
from notmf_service.store.embedded.server import embedded_store

CLIENTS, REQUESTS_EACH = 4, 3
ROUNDS_PER_NETWORK = 30
TARGETS = "api", "api", "store", "store", "worker"
NETWORK = "/v1/networks/town"
SETTINGS = {"model": "paper", "season": 24, "rank": 3, "order": 2}
HOURS = range(473_352, 473_352 + 96)  # The first four days of 2024.
TIMEOUT_SECONDS = 120


@dataclass
class Audit:
    rounds: int = 0
    kills: Counter = field(default_factory=Counter)
    requests: Counter = field(default_factory=Counter)
    replies: Counter = field(default_factory=Counter)  # by status; None is no reply
    violations: list = field(default_factory=list)


def until(condition):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not recover")
        time.sleep(0.02)
    return found


@dataclass(frozen=True)
class Server:
    """One `notmf serve`, with an API process and a fit worker."""

    pid: int
    url: str
    log: Path

    def child(self, role):
        """The process id of its `api` or `worker`, if that is alive. The API shares its socket."""
        for pid in Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split():
            with suppress(OSError):
                if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text():
                    listens = bool(_sockets(pid) & _sockets(self.pid))
                    if listens == (role == "api") and (listens or _sockets(pid)):
                        return int(pid)
        return None

    def is_fitting(self, worker):
        lines = re.findall(rf'"pid":{worker},"message":"(finished )?fitting', self.log.read_text())
        return bool(lines) and not lines[-1]


def _sockets(pid):
    links = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            links.add(str(descriptor.readlink()))
    return {link for link in links if link.startswith("socket")}


@contextmanager
def serving(log, redis_url):
    command = [sys.executable, "-u", "-m", "notmf_service", "serve", "--port", "0"]
    with (
        log.open("wb") as output,
        subprocess.Popen([*command, "--redis-url", redis_url], stdout=output, stderr=output) as run,
    ):
        try:
            url = until(lambda: re.search(r"Serving at (\S+),", log.read_text()))[1]
            yield Server(run.pid, url, log)
        finally:
            run.terminate()


class Workload:
    """Requests that are likely to collide: few segments, few hours, few speeds."""

    def __init__(self, chance):
        self._chance, self._numbers = chance, count()
        self._posts, self.backups = [], []

    @staticmethod
    def history():
        return Post(
            {(s, 60 * hour): (3000 + 50 * (hour % 24), 1) for s in "abc" for hour in HOURS[:-6]}
        )

    def round(self):
        """The requests of each client."""
        busy_hour = self._chance.choice(HOURS[-8:])
        return [[self._request(busy_hour) for _ in range(REQUESTS_EACH)] for _ in range(CLIENTS)]

    def _request(self, busy_hour):
        chance = self._chance
        kinds = {"equal": 9, "overlap": 4, "late": 2, "repeat": 2, "delete": 1.5, "refit": 1}
        kinds |= {"restore": 0.5, "remove": 0.7, "rename": 0.7}
        match chance.choices(list(kinds), list(kinds.values()))[0]:
            case "delete":
                first = chance.choice([busy_hour, chance.choice(HOURS)])
                return Delete(
                    range(first, first + chance.randint(1, 3)), chance.choice([None, *"ad"])
                )
            case "remove":  # "c" stays, so that there is always a network to look at
                return Remove(chance.choice([*"abde", f"new-{next(self._numbers) - 2}"]))
            case "rename":
                return Rename(chance.choice("abde"), f"renamed-{next(self._numbers)}")
            case "refit":
                return Refit()
            case "restore" if self.backups:
                return chance.choice(self.backups)
            case "repeat" if self._posts:
                return chance.choice(self._posts[-20:])
            case "overlap":
                readings = self._scattered([busy_hour - 1, busy_hour])
            case "late":
                readings = self._scattered(chance.sample(HOURS[:-8], 2))
            case _:
                readings = {(f"new-{next(self._numbers)}", 60 * busy_hour): (5000, 1)}
        self._posts.append(Post(readings))
        return self._posts[-1]

    def _scattered(self, hours):
        choice = self._chance.choice
        return {
            (choice("abcde"), 60 * hour + choice([0, 0, 20, 40])): (
                choice([2000, 3333, 5000, 7001]),
                choice([1, 1, 3, 100]),
            )
            for hour in hours * 3
        }


class Trial:
    def __init__(self, stack, directory, chance):
        self._chance, self.audit = chance, Audit()
        redis_url = stack.enter_context(embedded_store(directory / "data"))
        self._redis = stack.enter_context(connect(redis_url))
        self._servers = [
            stack.enter_context(serving(directory / f"{name}.log", redis_url)) for name in "ab"
        ]
        self._clients = [
            stack.enter_context(httpx.Client(base_url=url + NETWORK, timeout=TIMEOUT_SECONDS))
            for url in [server.url for server in self._servers] * (CLIENTS // 2)
        ]
        self._pool = stack.enter_context(ThreadPoolExecutor(CLIENTS))

    def on_a_new_network(self, targets):
        """Play a round for each target, until one goes wrong. A target of None kills nothing."""
        http, address = self._clients[0], self._servers[0].url + NETWORK
        http.delete(address)
        http.put(address, json=SETTINGS).raise_for_status()
        workload = Workload(self._chance)
        workload.history().send(http).raise_for_status()
        possible = [workload.history().readings]
        for target in targets:
            calls = self._round(workload.round(), target)
            if not (possible := self._explanations(possible, calls)):
                return
            if len(possible) == 1 and self._chance.random() < 0.3:
                backup = http.get("backup").raise_for_status().content
                workload.backups.append(Restore(backup, possible[0]))

    def _round(self, requests, target):
        calls, moment = [], self._chance.randrange(CLIENTS * (REQUESTS_EACH - 1))
        victim = target and self._victim(target)
        clients = [
            self._pool.submit(self._send, http, each, calls)
            for http, each in zip(self._clients, requests, strict=True)
        ]
        if victim:
            until(lambda: len(calls) >= moment or all(client.done() for client in clients))
            time.sleep(self._chance.uniform(0, 0.02))
            self._kill(target, *victim)
        for client in clients:
            client.result()
        until(self._is_ready)
        self.audit.rounds += 1
        return calls

    def _send(self, http, requests, calls):
        for request in requests:
            sent, status = time.monotonic(), None
            with suppress(httpx.TransportError):
                status = request.send(http).status_code
            self.audit.requests[type(request).__name__] += 1
            self.audit.replies[status] += 1
            is_unknown_id = status == 404 and type(request) in (Delete, Rename)  # so it did nothing
            if status in (200, 202) or is_unknown_id:
                calls.append(Call(request, sent, time.monotonic()))
            elif status in (None, 503):
                calls.append(Call(request, sent))
                return  # Each call of unknown fate doubles the orders to search.
            elif (type(request), status) != (Refit, 409):  # too little history is left
                self.audit.violations.append(f"{request} got {status}")

    def _victim(self, target):
        """A process id, and its server."""
        if target == "store":
            return self._redis.info("server")["process_id"], None
        servers = self._chance.sample(self._servers, 2)
        found = [(until(lambda s=server: s.child(target)), server) for server in servers]
        return max(found, key=lambda each: each[1].is_fitting(each[0]))

    def _kill(self, target, pid, server):
        os.kill(pid, signal.SIGKILL)
        until(lambda: not _is_alive(pid))
        self.audit.kills["worker in a fit" if server and server.is_fitting(pid) else target] += 1

    def _is_ready(self):
        with suppress(httpx.TransportError):
            return all(http.get("coverage").is_success for http in self._clients[:2])
        return False

    def _explanations(self, possible, calls):
        """The dictionaries that the calls can have led to, and that both servers show."""
        ends = {frozenset(end.items()) for held in possible for end in outcomes(held, calls)}
        allowed = [(hourly_means(held), held) for held in map(dict, ends)]
        for http in self._clients[:2]:
            shown = _shown(http)
            if not any(means == shown for means, _ in allowed):
                nearest = min((means for means, _ in allowed), key=lambda m: _distance(m, shown))
                lost, invented = nearest.items() - shown.items(), shown.items() - nearest.items()
                self.audit.violations.append(f"lost {lost or '{}'}, invented {invented or '{}'}")
                return []
            allowed = [(means, held) for means, held in allowed if means == shown]
        total = self._clients[0].get(self._servers[0].url + NETWORK).json()["status"]["readings"]
        if total != len(shown):
            self.audit.violations.append(f"{total} readings are counted, and {len(shown)} shown")
        return [held for _, held in allowed]


def _is_alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def _shown(http):
    span = {"start": instant(60 * HOURS.start), "end": instant(60 * HOURS.stop)}
    table = http.get("estimates", params=span).raise_for_status().json()
    hours = [int(datetime.fromisoformat(t).timestamp()) // 3600 for t in table["timestamps"]]
    rows = zip(table["segment_ids"], table["speeds"], table["observed"], strict=True)
    return {
        (segment, hour): round(100 * speed)
        for segment, speeds, observed in rows
        for hour, speed, is_reading in zip(hours, speeds, observed, strict=True)
        if is_reading
    }


def _distance(one, other):
    return len(one.items() ^ other.items())


def run(directory, targets, chance):
    """Play a round for each of `targets`."""
    with ExitStack() as stack:
        trial, left = Trial(stack, directory, chance), iter(targets)
        while trial.audit.rounds < len(targets):
            trial.on_a_new_network(islice(left, ROUNDS_PER_NETWORK))
        return trial.audit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        audit = run(Path(scratch), chance.choices(TARGETS, k=arguments.kills), chance)
    print(audit)
    sys.exit(bool(audit.violations))
