"""After any run of edits, a network holds what follows from its readings and details alone.

The expected readings, corridors, gaps and alerts come from plain dictionaries. The expected sensor
faults come from a twin network that gets the same readings in a single upload.
"""

import itertools
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from notmf_service.config import ServerConfig
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from tests.service.api.network import Network
from tests.service.in_process import served_in_process

HOURS, ROADS = 150, 7
JAM = 1  # km/h, on roads that otherwise run at about 60
METRES_PER_DEGREE = 111_195.08
HOUR = timedelta(hours=1)

counter = itertools.count()


class Edits:
    """Hours count back from 0, the present one. Road n runs along the equator from n to n + 1."""

    def __init__(self, http, store, seed):
        self.network, self.store = Network(http, f"edited-{next(counter)}"), store
        self.twin = Network(http, f"{self.network.name}-twin")
        # The local hour must be young, so that it lasts for the whole run.
        self.zone = "UTC" if datetime.now(UTC).minute < 30 else "Asia/Kolkata"
        self.network.put(timezone=self.zone)
        self.present = store.metadata(self.network.name).grid.floor(datetime.now(UTC))
        self.rng, self.backup = np.random.default_rng(seed), None
        self.readings, self.details, self.closures, self.corridors = {}, {}, {}, {}
        self.fed, self.congested = set(), set()
        for place in range(ROADS):
            self.describe_new(f"road{place}", place)
        self.post({(i, h): self.usual() for i in self.details for h in range(-HOURS, -30)})
        self.put_corridor()

    def teardown(self):
        self.network.send("DELETE")
        self.twin.send("DELETE")

    def usual(self):
        return round(self.rng.normal(60, 2), 1)

    def at(self, hour):
        return f"{self.present + hour * HOUR:%FT%TZ}"

    def pick(self, among):
        return sorted(among)[self.rng.integers(len(among))]

    def toss(self):
        return self.rng.random() < 0.5

    def rows(self, readings):
        return [
            {"segment_id": i, "timestamp": self.at(hour), "speed": speed}
            for (i, hour), speed in readings.items()
        ]

    def post(self, readings):
        self.network.ok("POST", "/observations", json=self.rows(readings))
        self.readings |= readings
        self.fed |= {i for i, _ in readings}

    def describe_new(self, segment, place):
        line = f"{place / 500},0,{(place + 1) / 500},0"
        table = f"segment_id,start_lon,start_lat,end_lon,end_lat\n{segment},{line}\n"
        self.network.ok("PATCH", "/segments", content=table)
        self.details[segment] = place

    @property
    def newest(self):
        return max(hour for _, hour in self.readings)

    def ingest(self):
        """A sensor that is stuck stays so."""
        hours = range(min(self.newest + 1, 0), min(self.newest + self.pick(range(1, 15)), 0) + 1)
        stuck = {i for i in self.fed if self.readings.get((i, self.newest)) == 97}
        for run in [hours] if self.toss() else ([hour] for hour in hours):
            self.post({(i, h): 97 if i in stuck else self.usual() for i in self.fed for h in run})

    def ingest_late(self):
        """Sound, stuck or erratic readings in place of some that are stored."""
        kinds = [lambda _: self.usual(), lambda _: 97, lambda hour: 45 + 90 * (hour % 2)]
        road, speed = self.pick(self.fed), kinds[self.pick(range(3))]
        stop = self.newest + 1 - self.pick([0, 0, 5, 40])
        self.post({(road, h): speed(h) for h in range(stop - self.pick([1, 16, 30]), stop)})

    def jam(self):
        road = self.pick(self.fed)
        self.post({(i, 0): JAM if i == road else self.usual() for i in sorted(self.fed)})

    def delete(self):
        first = self.newest - self.pick([0, 3, 10, 30])
        hours = range(first, first + self.pick(range(1, 10)))
        span = {"start": self.at(hours.start), "end": self.at(hours.stop)}
        if self.toss():
            span["segments"] = [self.pick(self.fed)]
        ids = span.get("segments", self.fed)
        self.network.ok("DELETE", "/observations", params=span)
        self.readings = {
            (i, h): v for (i, h), v in self.readings.items() if not (i in ids and h in hours)
        }

    def close(self):
        first = -self.pick(range(70))
        hours = range(first, first + self.pick(range(1, 80)))
        self.put_closure(self.pick("xy"), [self.pick(self.details)], hours)

    def reopen(self):
        if not self.closures:
            return
        ids, hours = self.closures.pop(name := self.pick(self.closures))
        if self.toss() or hours.start >= -1:
            assert self.network.send("DELETE", f"/closures/{name}").is_success
        else:
            self.put_closure(name, ids, range(hours.start, -1))

    def put_closure(self, name, ids, hours):
        body = {"segments": ids, "start": self.at(hours.start), "end": self.at(hours.stop)}
        self.network.ok("PUT", f"/closures/{name}", json=body)
        self.closures[name] = ids, hours

    def put_corridor(self):
        drawn = sorted((self.details[i], i) for i in self.fed if self.details.get(i) is not None)
        if ids := [i for _, i in drawn[self.pick(range(4)) :][:3]]:
            name = self.pick("pq")
            body = {"segments": ids, "alert_ratio": 6, "alert_within_minutes": 0}
            self.network.ok("PUT", f"/corridors/{name}", json=body)
            self.corridors[name] = ids

    def describe(self):
        """A PUT of a name alone drops the line."""
        segment, method = self.pick(self.fed), self.pick(["PUT", "PATCH"])
        self.network.ok(method, "/segments", content=f"segment_id,name\n{segment},Quay\n")
        self.details[segment] = self.details.get(segment) if method == "PATCH" else None

    def describe_a_new_road(self):
        self.describe_new(f"new{next(counter)}", self.pick(range(ROADS)))

    def rename(self):
        """To a fresh id, or to one that is described and perhaps closed, but has no readings."""
        unfed = self.details.keys() - self.fed
        new = self.pick(unfed) if unfed and self.toss() else f"new{next(counter)}"
        self.network.ok("POST", "/segments/rename", json={(old := self.pick(self.fed)): new})
        self.follow(old, new)

    def merge(self):
        old, new, newest = self.pick(self.fed), f"new{next(counter)}", self.newest
        self.post({(new, newest - back): self.usual() for back in range(self.pick(range(1, 20)))})
        self.network.ok("POST", "/segments/rename?merge=true", json={old: new})
        self.follow(old, new)

    def remove(self):
        if len(self.fed) <= 4:
            return
        self.network.ok("DELETE", "/segments", params={"segments": (old := self.pick(self.fed))})
        self.follow(old, None)

    def follow(self, old, new):
        def followed(ids):
            return list(filter(None, (new if i == old else i for i in ids)))

        moved = {(new, h): v for (i, h), v in self.readings.items() if i == old and new}
        self.readings = moved | {key: v for key, v in self.readings.items() if key[0] != old}
        self.fed, place = set(followed(self.fed)), self.details.pop(old, None)
        if new and self.details.get(new) is None:
            self.details[new] = place
        self.corridors = {n: followed(ids) for n, ids in self.corridors.items() if followed(ids)}
        self.closures = {
            n: (followed(ids), hours) for n, (ids, hours) in self.closures.items() if followed(ids)
        }

    def back_up(self):
        kept = self.readings, self.details, self.closures, self.corridors, self.fed, self.congested
        self.backup = self.network.send("GET", "/backup").content, [each.copy() for each in kept]

    def restore(self):
        if not self.backup:
            return
        self.network.ok("PUT", "/backup?replace=true", content=self.backup[0])
        *kept, congested = (each.copy() for each in self.backup[1])
        self.readings, self.details, self.closures, self.corridors, self.fed = kept
        self.congested |= congested

    def usable(self, name):
        """The readings that are not set aside."""
        state, found = self.store.state(name), {}
        history = self.store.history(name, state.step_index.steps.tolist())
        for t, step in history.items():
            hour = (state.meta.grid.start_of(t) - self.present) // HOUR
            step = state.exclusions.applied_to(t, step)
            ids = (state.segments.ids[number] for number in step.segments)
            found |= {(i, hour): round(float(v), 1) for i, v in zip(ids, step.speeds, strict=True)}
        return found

    def is_closed(self, segment, hour):
        return any(segment in ids and hour in hours for ids, hours in self.closures.values())

    def check(self):
        state = self.store.state(self.network.name)
        self.twin.send("DELETE")
        self.twin.put(timezone=self.zone).ok("POST", "/observations", json=self.rows(self.readings))
        self.twin.post(state.meta.origin.isoformat())  # Removing a segment leaves the origin.
        sound, twin = self.usable(self.twin.name), self.store.state(self.twin.name)
        assert sound.items() <= self.readings.items()
        usable = {key: speed for key, speed in sound.items() if not self.is_closed(*key)}
        assert self.usable(self.network.name) == usable

        # The model has counted those readings, and no others.
        ids, numbers = state.segments.select(None)
        counted = dict(zip(ids, state.stream.stats(numbers).readings.round().tolist(), strict=True))
        assert counted == {i: sum(key[0] == i for key in usable) for i in self.fed}

        listed = self.network.ok("GET", "/corridors")["corridors"]
        assert {each["name"]: each["segments"] for each in listed} == self.corridors
        for each in listed:
            self.check_gaps(each["segments"], each["gaps"])

        faulty = {twin.segments.ids[number] for number in twin.faulty_sensors}
        expected = {("sensor", i) for i in faulty} | self.corridor_alerts(usable)
        if state.meta.origin <= self.present - 3 * HOUR:
            expected.add(("stale_feed", self.network.name))
        deadline = time.monotonic() + 15  # The watcher judges batches of readings.
        while (found := self.open_alerts()) != expected and time.monotonic() < deadline:
            time.sleep(0.05)
        assert found == expected

    def open_alerts(self):
        return {(a["kind"], a["subject"]) for a in self.network.ok("GET", "/alerts")["alerts"]}

    def check_gaps(self, ids, gaps):
        found = {(gap["after"], gap["before"]): gap["metres"] for gap in gaps}
        assert found.keys() <= set(itertools.pairwise(ids))
        for pair in itertools.pairwise(ids):
            if None not in (places := [self.details.get(i) for i in pair]):
                metres = abs(places[1] - places[0] - 1) / 500 * METRES_PER_DEGREE
                assert found.get(pair, 0) == pytest.approx(metres, abs=0.1)

    def corridor_alerts(self, usable):
        alerted, was_congested, self.congested = set(), self.congested, set()
        for name, ids in self.corridors.items():
            if any(self.is_closed(i, 0) for i in ids):
                alerted.add(name)
            elif any(self.details.get(i) is None for i in ids):
                self.congested |= {name} & was_congested
            elif any(usable.get((i, 0)) == JAM for i in ids):
                self.congested.add(name)
        return {("congestion", name) for name in alerted | self.congested}


EDITS = [
    *(Edits.ingest, Edits.ingest_late, Edits.ingest_late, Edits.jam, Edits.delete),
    *(Edits.close, Edits.reopen, Edits.put_corridor, Edits.describe, Edits.describe_a_new_road),
    *(Edits.rename, Edits.merge, Edits.remove, Edits.back_up, Edits.restore),
]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))]
)
def test_random_edits(redis_url, seed, monkeypatch):
    monkeypatch.setattr("notmf_service.alerts.watcher._POLL_SECONDS", 0.02)
    url = f"{redis_url}?db=5"
    with connect(url) as redis, served_in_process(ServerConfig(redis_url=url)) as http:
        edits = Edits(http, Store(redis), seed)
        for edit in edits.rng.permutation(3 * EDITS):
            print(edit.__name__)  # A failure shows the edits that led to it.
            edit(edits)
            edits.check()
        edits.teardown()
