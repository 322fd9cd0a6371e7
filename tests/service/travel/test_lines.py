"""Travel times and corridors along a line, in place of segments."""

import random

import numpy as np
import polyline
import pytest

from tests.service.api.network import refusal
from tests.service.travel.conftest import EIGHT, at
from tests.service.travel.test_routes import JUNCTIONS, degrees, draw, feed


@pytest.fixture
def town(network):
    return feed(draw(network))


def line(*places):
    points = [degrees(*JUNCTIONS.get(place, place)) for place in places]
    return {"type": "LineString", "coordinates": points}


def ask(town, **body):
    return town.send("POST", "/travel-times", json={"depart": at(-30), **body})


@pytest.mark.parametrize(
    ("places", "ids", "metres"),
    [
        ("ABCD", ["AB", "BC", "CD"], 3000),
        ("DCBA", ["DC", "CB", "BA"], 3000),
        ([(0.5, 0), "B", "E", "C", (2.25, 0)], ["AB", "BE", "EC", "CD"], 2750),
        ("BECBE", ["BE", "EC", "CB", "BE"], 4000),
        ("ABCB", ["AB", "BC", "CB"], 3000),
        ([(1.7, 0), (1.2, 0)], ["CB"], 500),
    ],
)
def test_a_line_is_timed_as_its_segments(town, places, ids, metres):
    times = ask(town, geometry=line(*places)).json()
    assert times["segment_ids"] == ids
    assert times["length_m"] == pytest.approx(metres, rel=0.02)
    assert times["seconds"] == pytest.approx([0.06 * metres], rel=0.1)
    assert times["gaps"] == []


@pytest.mark.parametrize("precision", [5, 6])
def test_the_client_times_a_polyline_and_saves_it_as_a_corridor(client, town, precision):
    text = polyline.encode(line(*"ABEC")["coordinates"], precision, geojson=True)
    corridor = client.put_corridor(town.name, "bypass", polyline=text, precision=precision)
    times = client.travel_times(town.name, polyline=text, precision=precision, depart=EIGHT)
    assert corridor.segments == times.segment_ids == ["AB", "BE", "EC"]
    assert "precision" in refusal(ask(town, polyline=text, precision=11 - precision), 422)


@pytest.mark.parametrize(
    ("places", "complaint"),
    [
        (["A", (0.5, 0), (0.5, 0.4), (0.8, 0), "B"], "leaves the network at 10.005"),
        ("CEB", "leaves the network"),
        ([(1.4, 0.4), (1.1, 0.1)], "leaves the network"),
        ("BGH", "leaves the network"),
        (["A", (0.5, 0), "A"], "turns round in the middle of segment 'AB'"),
        ("AA", "0 km long"),
        (["A", (900, 0)], "up to 500 km"),
    ],
)
def test_a_line_that_cannot_be_driven_is_refused(town, places, complaint):
    assert complaint in refusal(ask(town, geometry=line(*places)), 422)


def test_swapped_coordinates_are_told(town):
    swapped = {"type": "LineString", "coordinates": [p[::-1] for p in line(*"AB")["coordinates"]]}
    assert "swapped" in refusal(ask(town, geometry=swapped), 422)


def test_any_polyline_gets_an_answer_or_a_refusal(town):
    rng, text = random.Random(0), polyline.encode(line(*"ABECD")["coordinates"], geojson=True)
    statuses = set()
    for _ in range(80):
        cut = rng.randrange(len(text))
        noise = "".join(
            chr(rng.choice([rng.randrange(300), 126])) for _ in range(rng.randrange(40))
        )
        statuses.add(ask(town, polyline=text[:cut] + noise * rng.randrange(2)).status_code)
    assert statuses == {200, 422}


def test_too_many_points_are_refused(town):
    points = np.linspace(degrees(0, 0), degrees(1, 0), 20_001).tolist()
    reply = ask(town, geometry={"type": "LineString", "coordinates": points})
    assert "20,000 points" in refusal(reply, 422)
