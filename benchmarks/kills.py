"""Kill the API, the worker and the store at random under four writers, then audit the store.

    python benchmarks/kills.py [--kills 100] [--seed 0]

Every batch has readings of its own in two steps, and none is sent twice, so a retry cannot mend a
loss. Linux only: processes are found through /proc.
"""

import argparse
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import httpx

from notmf_service.store.codec import decode_means
from notmf_service.store.connection import connect
from notmf_service.store.embedded import embedded_store
from notmf_service.store.reader import Reader

WRITERS = 4
TARGETS = "api", "api", "store", "store", "worker", "worker in a fit"
NETWORK = "town"
SETTINGS = {"model": "paper", "season": 24, "rank": 3, "order": 2}
FIRST_STEP, STEPS = 473_352, 96  # The first four days of 2024.
PATIENCE_SECONDS = 120


@dataclass(frozen=True)
class Audit:
    kills: Counter
    replies: Counter
    lost: int  # acknowledged readings that are absent or altered
    half_applied: int
    landed_unacknowledged: int
    miscounted: int  # how far the network's own total is from the readings stored


def batch(writer, number):
    """Six readings, as hundredths by segment and step."""
    group, pair = divmod(number, STEPS // 2)
    return {
        (f"{writer}-{group}-{lane}", step): 2000 + 50 * (step % 24) + 300 * lane + number % 97
        for lane in range(3)
        for step in (FIRST_STEP + 2 * pair, FIRST_STEP + 2 * pair + 1)
    }


def post(http, readings):
    """The reply's status, or None if there was no reply."""
    rows = [
        {
            "segment_id": segment,
            "timestamp": datetime.fromtimestamp(3600 * step, UTC).isoformat(),
            "speed": hundredths / 100,
        }
        for (segment, step), hundredths in readings.items()
    ]
    with suppress(httpx.TransportError):
        return http.post(f"/v1/networks/{NETWORK}/observations", json=rows).status_code
    return None


def write(url, writer, sent, stop):
    with httpx.Client(base_url=url, timeout=PATIENCE_SECONDS) as http:
        for number in count():
            readings = batch(writer, number)
            status = post(http, readings)
            sent.append((readings, status))
            if stop.wait(0.02 if status == 200 else 0.2):
                return


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not recover")
        time.sleep(0.01)
    return found


def children(supervisor, role):
    """The living children of a `notmf serve` process that are its `api`, `worker` or `store`."""

    def sockets(pid):
        return {link for fd in Path(f"/proc/{pid}/fd").iterdir() if "socket" in (link := _link(fd))}

    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) != supervisor:
                continue
            pid, command = int(stat.parent.name), stat.with_name("cmdline").read_text()
            if "spawn_main" in command:
                found.append((pid, "api" if sockets(pid) & sockets(supervisor) else "worker"))
            elif "store.sock" in command:
                found.append((pid, "store"))
    return sorted(pid for pid, its_role in found if its_role == role)


def _link(descriptor):
    with suppress(OSError):
        return str(descriptor.readlink())
    return ""


@contextmanager
def serving(directory):
    """Yield the supervisor's process id, the service's URL and its log."""
    log = directory / "server.log"
    command = [sys.executable, "-u", "-m", "notmf_service", "serve", "--port", "0"]
    options = ["--workers", "2", "--data-dir", directory / "data"]
    with (
        log.open("wb") as output,
        subprocess.Popen([*command, *options], stdout=output, stderr=output) as server,
    ):
        try:
            url = until(lambda: re.search(r"Serving at (\S+),", log.read_text()))[1]
            yield server.pid, url, log
        finally:
            server.terminate()


def kill(target, supervisor, http, log, chance):
    """Kill one process, and return what it was. A fit counts only if the log shows it cut short."""
    role, choice = target.split()[0], chance.random()
    pids = until(lambda: children(supervisor, role))
    seen = len(log.read_text())

    def is_fitting():
        lines = re.findall(rf"(finished )?fitting {NETWORK}", log.read_text()[seen:])
        return bool(lines) and not lines[-1]

    def fit_begins():
        with suppress(httpx.TransportError):
            http.post(f"/v1/networks/{NETWORK}/fit")
        return any(time.sleep(0.005) or is_fitting() for _ in range(100))

    if target == "worker in a fit":
        until(fit_begins)
        time.sleep(0.03 * choice)
    os.kill(victim := pids[int(choice * len(pids))], signal.SIGKILL)
    until(lambda: victim not in children(supervisor, role))
    return "worker in a fit" if role == "worker" and is_fitting() else role


def audit(data_dir, sent, kills):
    with embedded_store(data_dir) as url, connect(url) as redis:
        reader = Reader(redis)
        state = reader.state(NETWORK)
        blobs = reader.history(NETWORK, range(FIRST_STEP, FIRST_STEP + STEPS)).blobs
    stored = {
        ((state.segments.ids[segment], step), hundredths)
        for step, means in ((step, decode_means(blob)) for step, blob in blobs.items())
        for segment, hundredths in zip(means.segments, means.hundredths.tolist(), strict=True)
    }
    fates = [(len(rows.items() - stored), len(rows), status) for rows, status in sent]
    return Audit(
        kills=kills,
        replies=Counter(status for _, status in sent),
        lost=sum(absent for absent, _, status in fates if status == 200),
        half_applied=sum(0 < absent < size for absent, size, _ in fates),
        landed_unacknowledged=sum(not absent and status != 200 for absent, _, status in fates),
        miscounted=abs(state.facts.holdings.readings - len(stored)),
    )


def run(directory, targets, chance):
    sent, kills, stop = [], Counter(), threading.Event()

    def await_acknowledgements():
        before = len(sent)
        until(lambda: sum(status == 200 for _, status in sent[before:]) >= 2 * WRITERS)

    with (
        serving(directory) as (supervisor, url, log),
        httpx.Client(base_url=url, timeout=PATIENCE_SECONDS) as http,
        ThreadPoolExecutor(WRITERS) as pool,
    ):
        http.put(f"/v1/networks/{NETWORK}", json=SETTINGS).raise_for_status()
        history = {cell: n for i in range(STEPS // 2) for cell, n in batch("history", i).items()}
        sent.append((history, post(http, history)))
        writers = [pool.submit(write, url, writer, sent, stop) for writer in range(WRITERS)]
        try:
            for target in targets:
                await_acknowledgements()
                time.sleep(chance.uniform(0, 0.3))
                kills[kill(target, supervisor, http, log, chance)] += 1
            await_acknowledgements()
        finally:
            stop.set()
        for writer in writers:
            writer.result()
    return audit(directory / "data", sent, kills)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        result = run(Path(scratch), chance.choices(TARGETS, k=arguments.kills), chance)
    print(result)
    sys.exit(bool(result.lost or result.half_applied or result.miscounted))
