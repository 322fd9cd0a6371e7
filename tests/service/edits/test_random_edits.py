"""After any run of edits, a network holds what follows from its readings and details alone.

The expected readings, corridors, gaps and alerts come from plain dictionaries. The expected sensor
faults come from a twin network that gets the same readings in a single upload.
"""

import itertools
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from notmf_service.config import ServerConfig
from notmf_service.quality.sensor_faults import SEGMENT
from notmf_service.store.connection import connect
from notmf_service.store.writer import Store
from tests.service.api.network import Network
from tests.service.in_process import served_in_process

HOURS, ROADS = 150, 7
JAM = 1  # km/h, on roads that otherwise run at about 60
METRES_PER_DEGREE = 111_195.08
HOUR = timedelta(hours=1)

picks = st.integers(0, 999)
hours_back = st.integers(0, 70)
counter = itertools.count()


class Edits(RuleBasedStateMachine):
    """Hours count back from 0, the present one. Road n runs along the equator from n to n + 1."""

    def __init__(self, http, store):
        super().__init__()
        self.network, self.store = Network(http, f"edited-{next(counter)}"), store
        self.twin = Network(http, f"{self.network.name}-twin")
        # The local hour must be young, so that it lasts for the whole run.
        self.zone = "UTC" if datetime.now(UTC).minute < 30 else "Asia/Kolkata"
        self.network.put(timezone=self.zone)
        self.present = store.metadata(self.network.name).grid.floor(datetime.now(UTC))
        self.rng, self.backup = np.random.default_rng(0), None
        self.readings, self.details, self.closures, self.corridors = {}, {}, {}, {}
        self.fed, self.congested = set(), set()
        for place in range(ROADS):
            self.describe_new(f"road{place}", place)
        self.post({(i, h): self.usual() for i in self.details for h in range(-HOURS, -30)})
        self.put_corridor(0, 3)

    def teardown(self):
        self.network.send("DELETE")
        self.twin.send("DELETE")

    def usual(self):
        return round(self.rng.normal(60, 2), 1)

    def at(self, hour):
        return f"{self.present + hour * HOUR:%FT%TZ}"

    def pick(self, number, among=None):
        among = sorted(among or self.fed)
        return among[number % len(among)]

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

    @precondition(lambda self: self.newest < 0)
    @rule(count=st.integers(1, 25), at_once=st.booleans())
    def ingest(self, count, at_once):
        """A sensor that is stuck stays so."""
        hours = range(self.newest + 1, min(self.newest + count, 0) + 1)
        stuck = {i for i in self.fed if self.readings.get((i, self.newest)) == 97}
        for run in [hours] if at_once else ([hour] for hour in hours):
            self.post({(i, h): 97 if i in stuck else self.usual() for i in self.fed for h in run})

    @rule(
        road=picks,
        back=st.sampled_from([0, 0, 5, 40]),
        count=st.sampled_from([1, 14, 30]),
        kind=st.sampled_from(["usual", "stuck", "erratic"]),
    )
    def ingest_late(self, road, back, count, kind):
        speed = {"usual": lambda _: self.usual(), "stuck": lambda _: 97}.get(
            kind, lambda hour: 45 + 90 * (hour % 2)
        )
        last = self.newest - back
        self.post({(self.pick(road), h): speed(h) for h in range(last + 1 - count, last + 1)})

    @rule(road=picks)
    def jam(self, road):
        self.post({(i, 0): JAM if i == self.pick(road) else self.usual() for i in sorted(self.fed)})

    @rule(back=hours_back, count=st.integers(1, 10), road=st.none() | picks)
    def delete(self, back, count, road):
        hours = range(max(self.newest - back, -80), self.newest - back + count)
        if not hours:
            return
        span = {"start": self.at(hours.start), "end": self.at(hours.stop)}
        ids = self.fed if road is None else {self.pick(road)}
        span |= {} if road is None else {"segments": list(ids)}
        self.network.ok("DELETE", "/observations", params=span)
        self.readings = {
            (i, h): v for (i, h), v in self.readings.items() if not (i in ids and h in hours)
        }

    @rule(road=picks, back=hours_back, count=st.integers(1, 80), name=st.sampled_from("xy"))
    def close(self, road, back, count, name):
        self.put_closure(name, [self.pick(road, self.details)], range(-back, count - back))

    @precondition(lambda self: self.closures)
    @rule(number=picks, is_deleted=st.booleans())
    def reopen(self, number, is_deleted):
        ids, hours = self.closures.pop(name := self.pick(number, self.closures))
        if is_deleted or hours.start >= -1:
            assert self.network.send("DELETE", f"/closures/{name}").is_success
        else:
            self.put_closure(name, ids, range(hours.start, -1))

    def put_closure(self, name, ids, hours):
        body = {"segments": ids, "start": self.at(hours.start), "end": self.at(hours.stop)}
        self.network.ok("PUT", f"/closures/{name}", json=body)
        self.closures[name] = ids, hours

    @rule(road=picks, count=st.integers(1, 3))
    def put_corridor(self, road, count):
        drawn = sorted((self.details[i], i) for i in self.fed if self.details.get(i) is not None)
        if ids := [i for _, i in drawn[road % ROADS :][:count]]:
            body = {"segments": ids, "alert_ratio": 6, "alert_within_minutes": 0}
            self.network.ok("PUT", f"/corridors/c{road % 2}", json=body)
            self.corridors[f"c{road % 2}"] = ids

    @rule(road=picks, method=st.sampled_from(["PUT", "PATCH"]))
    def describe(self, road, method):
        """A PUT of a name alone drops the line."""
        segment = self.pick(road)
        self.network.ok(method, "/segments", content=f"segment_id,name\n{segment},Quay\n")
        self.details[segment] = self.details.get(segment) if method == "PATCH" else None

    @rule(place=st.integers(0, ROADS))
    def describe_a_new_road(self, place):
        self.describe_new(f"new{next(counter)}", place)

    @rule(road=picks, onto=st.none() | picks)
    def rename(self, road, onto):
        """To a fresh id, or to one that is described and perhaps closed, but has no readings."""
        unfed = self.details.keys() - self.fed
        new = self.pick(onto, unfed) if unfed and onto is not None else f"new{next(counter)}"
        self.network.ok("POST", "/segments/rename", json={(old := self.pick(road)): new})
        self.follow(old, new)

    @rule(road=picks, count=st.integers(1, 20))
    def merge(self, road, count):
        old, new, newest = self.pick(road), f"new{next(counter)}", self.newest
        self.post({(new, newest - back): self.usual() for back in range(count)})
        self.network.ok("POST", "/segments/rename?merge=true", json={old: new})
        self.follow(old, new)

    @precondition(lambda self: len(self.fed) > 4)
    @rule(road=picks)
    def remove(self, road):
        self.network.ok("DELETE", "/segments", params={"segments": (old := self.pick(road))})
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

    @rule()
    def back_up(self):
        kept = self.readings, self.details, self.closures, self.corridors, self.fed, self.congested
        self.backup = self.network.send("GET", "/backup").content, [each.copy() for each in kept]

    @precondition(lambda self: self.backup)
    @rule()
    def restore(self):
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

    @invariant()
    def all_follows_from_the_readings_and_details(self):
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

        faulty = {twin.segments.ids[number] for number in twin.faults.ongoing[:, SEGMENT]}
        expected = {("sensor", i) for i in faulty} | self.corridor_alerts(usable)
        if state.meta.origin <= self.present - 3 * HOUR:
            expected.add(("stale_feed", self.network.name))
        deadline = time.monotonic() + 30  # The watcher judges batches of readings.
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


@pytest.mark.parametrize("run", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_random_edits(redis_url, run, monkeypatch):
    monkeypatch.setattr("notmf_service.alerts.watcher._POLL_SECONDS", 0.02)
    url = f"{redis_url}?db=5"
    options = settings(
        max_examples=2,
        stateful_step_count=30,
        deadline=None,
        database=None,
        phases=["generate"],
        suppress_health_check=list(HealthCheck),
    )
    with connect(url) as redis, served_in_process(ServerConfig(redis_url=url)) as http:
        run_state_machine_as_test(seed(run)(lambda: Edits(http, Store(redis))), settings=options)
