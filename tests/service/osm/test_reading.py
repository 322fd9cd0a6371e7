import random
import sys
from itertools import pairwise

import pytest

from notmf_service.errors import InvalidInputError, ServiceError, TooLargeError
from notmf_service.osm import extract
from notmf_service.osm.segments import read_map
from tests.service.osm.drawing import GRID, node, packed, turn, way, xml

CROSSING = way(1, 21, 22), way(2, 22, 23), way(3, 12, 22), way(4, 22, 32)


def nodes_by_id(file):
    return {each.id: each.nodes for each in read_map(file).segments}


def bans(file):
    return {each.id: each.no_turn_to for each in read_map(file).segments if each.no_turn_to}


def test_roads_are_cut_where_they_meet_other_roads_but_not_paths(draw):
    file = draw(
        way(1, 11, 12, 13, 14), way(2, 13, 23, oneway="-1"), way(3, 12, 22, highway="footway")
    )
    assert nodes_by_id(file) == {
        "1_11_13": [11, 12, 13],
        "1_13_11": [13, 12, 11],
        "1_13_14": [13, 14],
        "1_14_13": [14, 13],
        "2_23_13": [23, 13],
    }


@pytest.mark.parametrize("seed", range(40))
def test_tangled_ways_have_unique_ids_and_every_stretch_once(draw, seed):
    rng = random.Random(seed)
    nodes = rng.choices(range(1, 12), k=rng.randint(3, 9))
    nodes += nodes[: seed % 2]
    is_one_way = seed % 4 == 3
    segments = read_map(draw(way(1, *nodes, oneway="yes" if is_one_way else "no"))).segments

    expected = {(a, b) for a, b in pairwise(nodes) if a != b}
    expected |= set() if is_one_way else {(b, a) for a, b in expected}
    assert len({each.id for each in segments}) == len(segments)
    assert sorted(pair for each in segments for pair in pairwise(each.nodes)) == sorted(expected)


def test_a_way_is_not_drawn_across_nodes_that_are_missing(draw):
    file = draw(way(1, 900, 11, 12, 901, 14, 15, 902, 17, oneway="yes"))
    assert nodes_by_id(file) == {"1_11_12": [11, 12], "1_14_15": [14, 15]}
    assert "1 ways have nodes that are not in the file" in read_map(file).warnings[0]


def test_the_order_of_a_file_does_not_matter(draw, tmp_path):
    elements = [*CROSSING, turn(1, 22, 4, restriction="no_left_turn")]
    (backwards := tmp_path / "b.osm").write_bytes(
        xml(*elements[::-1], *map(node, range(49, 0, -1)))
    )
    assert read_map(backwards) == read_map(draw(*elements))


@pytest.mark.parametrize(
    ("restriction", "expected"),
    [
        (turn(1, 22, 4, restriction="no_left_turn"), {32}),
        (turn(1, 22, 1, restriction="no_u_turn"), {21}),
        (turn(1, 22, 2, restriction="only_straight_on"), {12, 21, 32}),
    ],
)
def test_a_restriction_binds_only_the_segment_that_arrives(draw, restriction, expected):
    assert bans(draw(*CROSSING, restriction)) == {"1_21_22": expected}


@pytest.mark.parametrize(
    "restriction",
    [
        turn(1, 22, 99, restriction="only_left_turn"),
        turn(1, 22, 4, via_type="way", restriction="no_u_turn"),
        turn(5, 22, 4, restriction="no_left_turn"),
    ],
)
def test_a_restriction_that_does_not_fit_is_counted(draw, restriction):
    file = draw(*CROSSING, way(5, 11, 22, 33), restriction)
    assert not bans(file)
    assert "1 of 1 turn restrictions are not applied" in read_map(file).warnings[0]


def test_a_bollard_can_be_reached_but_not_passed(draw):
    file = draw(node(52, barrier="bollard"), way(1, 41, 52, 43))
    assert bans(file) == {"1_41_52": {43}, "1_43_52": {41}}


@pytest.mark.parametrize("kind", ["osm", "osm.gz", "osm.bz2", "osm.pbf"])
def test_each_format_is_known_by_its_bytes_and_refused_when_cut_short(draw, tmp_path, kind):
    content = packed(file := draw(*CROSSING), kind)
    (unnamed := tmp_path / "download").write_bytes(content)
    assert read_map(unnamed) == read_map(file)

    (short := tmp_path / f"short.{kind}").write_bytes(content[:-30])
    with pytest.raises(InvalidInputError, match="is damaged"):
        read_map(short)


@pytest.mark.parametrize("kind", ["osm", "osm.gz", "osm.bz2", "osm.pbf"])
def test_random_damage_gives_a_map_or_a_refusal(draw, tmp_path, kind):
    limited = way(5, 32, 33, 43, 32, name="Søndergade", maxspeed="30 mph")
    file = draw(*CROSSING, limited, turn(1, 22, 4, restriction="no_left_turn"))
    whole, rng, refusals = packed(file, kind), random.Random(0), 0
    for _ in range(100):
        content = bytearray(whole)
        start = rng.randrange(len(GRID) if kind == "osm" else 0, len(content))
        content[start : start + rng.randrange(3)] = rng.choice([rng.randbytes(1), b"-", b"9", b""])
        (damaged := tmp_path / f"damaged.{kind}").write_bytes(content)
        try:
            segments = read_map(damaged).segments
        except InvalidInputError:
            refusals += 1
        else:
            assert len({each.id for each in segments}) == len(segments)
    assert refusals > 20


@pytest.mark.parametrize(
    ("road", "message"),
    [
        (way(-1, 11, 12), "osmium renumber"),
        (way(1, 11, -12), "osmium renumber"),
        (way(1, 11, 12, highway="path"), "no roads for cars"),
    ],
)
def test_a_map_that_cannot_be_used_says_why(draw, road, message):
    with pytest.raises(InvalidInputError, match=message):
        read_map(draw(road))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (file := tmp_path / "planet.osm.pbf").open("wb") as sparse:
        sparse.truncate(extract.MOST_BYTES + 1)
    with pytest.raises(TooLargeError, match="osmium extract"):
        read_map(file)


def test_too_many_segments_are_refused(draw, monkeypatch):
    monkeypatch.setattr(extract, "MOST_SEGMENTS", 7)
    with pytest.raises(TooLargeError, match="more than 7 segments"):
        read_map(draw(*CROSSING))


def test_without_pyosmium_the_message_says_how_to_get_it(draw, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(ServiceError, match=r"pip install 'notmf\[osm\]'"):
        read_map(draw(*CROSSING))
