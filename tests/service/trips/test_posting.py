"""`POST /trips`, and the sample that a network keeps."""

import gzip
import io
import random
import re

import orjson
import polars as pl
import pytest

from notmf_service.errors import InvalidInputError, NotFoundError, TooLargeError
from notmf_service.roads.sources import read_segments
from notmf_service.settings import NetworkSettings
from notmf_service.state.details import Details
from notmf_service.state.network import Metadata, State
from notmf_service.state.trip_sample import DAY_SECONDS, KEPT_A_DAY, FinishedTrip, TripSample
from notmf_service.trips.placing import placed
from notmf_service.trips.reading import MOST_TRIPS, POINTS, read_trips
from tests.service.trips import town


def as_csv(trips):
    return trips.with_columns(pl.col("segments").list.join(",")).write_csv().encode()


def test_every_format_gives_the_same_trips_and_a_repeat_changes_nothing(streets, client):
    trips = town.trips(30)
    first = client.post_trips(streets.name, trips)
    assert first.accepted == first.kept == 30
    trips.write_parquet(parquet := io.BytesIO())
    for body in parquet.getvalue(), gzip.compress(as_csv(trips)), trips.write_ndjson().encode():
        assert client.post_trips(streets.name, body) == first
    assert client.post_trips(streets.name, trips.clear()).version == first.version


def test_points_are_kept_as_their_nearest_segments():
    roads = read_segments(orjson.dumps(town.road_map())).details
    state = State(Metadata(settings=NetworkSettings()), details=Details().updated(roads))
    ends = dict(zip(POINTS, [*town.degrees(0.4, 0.05), *town.degrees(3, 2.7)], strict=True))
    body = orjson.dumps([{"depart": "1970-01-02 01:00", "seconds": 99.6} | ends])
    (trip,), _ = placed(read_trips(body, timezone="Europe/Berlin").rows, state)
    assert (trip.depart, trip.seconds, trip.is_path) == (DAY_SECONDS, 100, False)
    assert [sorted(i.split("-")) for i in trip.segments] == [["00", "10"], ["32", "33"]]


def test_a_trip_that_cannot_be_used_is_counted_under_its_reason(streets):
    good = {"depart": "2024-05-06T08:00:00Z", "seconds": 60, "segments": ["00-10"]}
    changes = [{}, {"seconds": 0}, {"seconds": None}, {"depart": "2200-01-01T00:00:00Z"}]
    changes += [{"segments": ["nowhere"]}, {"segments": None} | dict.fromkeys(POINTS, 50)]
    receipt = streets.ok("POST", "/trips", json=[good | c for c in [*changes, {"depart": "soon"}]])
    assert receipt["accepted"] == receipt["kept"] == 1
    assert receipt["skipped"] == {"implausible": 2, "future": 1, "off_the_map": 2, "malformed": 1}
    assert "Row 7" in receipt["warnings"][0]


def test_refusals_say_what_to_do(streets, client):
    with pytest.raises(InvalidInputError, match="no column `to_lat`"):
        client.post_trips(streets.name, town.trips(2).drop("segments", "to_lat"))
    with pytest.raises(TooLargeError, match="in parts"):
        client.post_trips(
            streets.name, b"depart,seconds,segments\n" + b"x,1,a\n" * (MOST_TRIPS + 1)
        )
    with pytest.raises(NotFoundError):
        client.post_trips("no-such-network", town.trips(2))
    assert client.get_trips(streets.name).kept == 0


def test_damaged_tables_are_read_or_refused():
    rng, trips, outcomes = random.Random(0), town.trips(8), set()
    roads = read_segments(orjson.dumps(town.road_map())).details
    state = State(Metadata(settings=NetworkSettings()), details=Details().updated(roads))
    tables = [
        as_csv(trips),
        trips.write_json().encode(),
        trips.drop("segments").write_csv().encode(),
    ]
    pieces = b'null NaN 1e999 -1 [] {} [[1]] true " , \n \xff 99999999999999999999999'.split(b" ")
    for _ in range(400):
        parts = re.split(rb"([,:\n\[\]{}])", rng.choice(tables))
        for _ in range(rng.randint(1, 3)):
            parts[rng.randrange(len(parts))] = rng.choice(pieces)
        try:
            found, _ = placed(read_trips(b"".join(parts), timezone="UTC").rows, state)
        except InvalidInputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert all(t.seconds > 0 and set(t.segments) <= town.ROADS.keys() for t in found)
            assert set(TripSample().including(found)) == set(found)
    assert outcomes == {"read", "refused"}


def test_the_sample_is_bounded_and_owes_nothing_to_order_or_batches():
    rng = random.Random(0)
    departures = [*range(0, 20 * DAY_SECONDS, 9000), *rng.sample(range(DAY_SECONDS), 3000)]
    trips = [FinishedTrip(at + 10 * DAY_SECONDS, 60, ("a",), True) for at in departures[192:]]
    trips += [FinishedTrip(at, 60, ("b",), True) for at in departures[:192]]
    whole, in_parts = TripSample().including(trips), TripSample()
    rng.shuffle(trips)
    for first in range(0, len(trips), 500):
        in_parts = in_parts.including(trips[first : first + 700])
    assert list(in_parts) == list(whole)
    assert [day.number for day in whole.days] == list(range(6, 20))
    assert max(day.size for day in whole.days) == KEPT_A_DAY
    assert whole.including(trips) is whole


def test_trips_follow_a_rename_and_go_with_a_removed_segment(streets, client):
    paths = [["00-10", "10-20"], ["10-20", "20-30"], ["30-40"]]
    trips = town.trips(3).with_columns(segments=pl.Series(paths))
    client.post_trips(streets.name, trips)
    client.rename_segments(streets.name, {"10-20": "high street"})
    again = client.post_trips(streets.name, trips)
    assert (again.accepted, again.kept) == (3, 3)
    client.delete_segments(streets.name, ["high street"])
    assert client.get_trips(streets.name).kept == 1
