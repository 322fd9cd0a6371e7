"""What goes wrong with other matchers, on a grid of streets."""

import numpy as np
import polars as pl
import pytest

from tests.service.gps.streets import along, drive, measured, readings

CORNER = (0, 0), (4, 0), (4, 4)
ROAD = "20-30"
SEEDS = range(5)


def assert_driven(found, ids, kmh=36, within=0.12):
    assert set(found) == set(ids)
    assert [speed for speed, _ in found.values()] == pytest.approx([kmh] * len(found), rel=within)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("every", [1, 15, 60, 120])
def test_the_speed_is_right_however_often_pings_come(every, seed):
    assert_driven(readings(drive(*CORNER, every=every, seed=seed)), along(*CORNER))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loop_is_driven_whole_each_time(seed):
    loop = (1, 1), (3, 1), (3, 3), (1, 3), (1, 1)
    found = readings(drive(*loop, *loop[1:], seed=seed))
    assert_driven(found, along(*loop))
    assert sorted(count for _, count in found.values())[:6] == [2] * 6


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("every", [1, 30])
def test_a_noisy_crawl_at_walking_pace_is_kept_and_makes_no_u_turns(every, seed):
    found = readings(drive((0, 0), (4, 0), kmh=4, noise=10, every=every, seed=seed))
    assert_driven(found, along((0, 0), (4, 0)), kmh=4, within=0.2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("turn", [3, 2.7])
def test_a_true_u_turn_is_kept_at_a_junction_and_between_two(turn, seed):
    found = readings(drive((0, 0), (turn, 0), (0, 0), every=10, seed=seed))
    assert_driven(found, along((0, 0), (3, 0), (0, 0)), within=0.25)


def test_repeats_disorder_and_a_wild_fix_change_nothing():
    pings = drive(*CORNER)
    wild = pings[5].with_columns(pl.col("time") + 7000, pl.col("lon") + 0.5)
    messy = pl.concat([pings, pings, wild]).sample(fraction=1, shuffle=True, seed=0)
    assert readings(messy) == readings(pings)
    assert measured(messy).dropped == {
        "repeated": len(pings),
        "too far from the pings around them": 1,
    }


def test_the_way_off_the_map_is_not_taken_for_a_slow_road():
    pings = drive((0, 0), (2, 0), (2, -2), (4, -2), (4, 0), (6, 0))
    assert_driven(readings(pings), along((0, 0), (2, 0)) + along((4, 0), (6, 0)), within=0.2)
    assert measured(pings).dropped["over 60 m from every road"] >= 10


def waiting(vehicle, seconds=900):
    place = (2.3 + vehicle / 50, 0)
    return drive((0, 0), place, seconds, (5, 0), vehicle=vehicle, noise=8, start=5 * vehicle)


def test_a_waiting_vehicle_is_no_jam():
    assert min(speed for speed, _ in readings(waiting(1)).values()) > 30


def test_a_rank_that_others_pass_is_no_jam():
    passing = [drive((0, 0), (5, 0), vehicle=10 + n, start=420 * n) for n in range(5)]
    assert readings(*(waiting(n, 1700) for n in range(6)), *passing)[ROAD][0] > 30


def test_a_depot_is_no_jam():
    parked = [drive((2.5, 0.05), 3000, vehicle=n, noise=10) for n in range(8)]
    assert readings(*parked) == {}
    assert measured(*parked).dropped == {"of parked vehicles": sum(map(len, parked))}


def test_vehicles_that_all_stand_are_a_standstill():
    found = readings(*map(waiting, range(4)))
    assert found[ROAD][0] < 3
    assert found["00-10"][0] > 30


def test_a_red_light_is_part_of_the_speed():
    assert readings(drive((0, 0), (2.9, 0), 60, (5, 0)))[ROAD][0] == pytest.approx(12, rel=0.25)


def test_a_speed_is_all_metres_over_all_seconds():
    fast, slow = (drive((0, 0), (5, 0), kmh=kmh, vehicle=kmh, noise=0) for kmh in (60, 20))
    assert readings(fast, slow)[ROAD] == (pytest.approx(30, rel=0.01), 2)


@pytest.mark.parametrize(("vehicles", "is_given"), [((1, 1, 1, 2), False), ((1, 2, 3), True)])
def test_a_least_number_of_vehicles_counts_each_once(vehicles, is_given):
    drives = [drive((0, 0), (5, 0), vehicle=v, start=700 * n) for n, v in enumerate(vehicles)]
    assert (ROAD in readings(*drives, least_vehicles=3)) == is_given


def test_a_trace_and_its_trip_end_at_rows_that_are_left_out():
    pings = drive((0, 0), (8, 0), (8, 8), every=10, noise=0).with_row_index()
    is_empty = pl.col("index").is_between(10, 26)
    pings = pings.with_columns(is_wanted=~is_empty).drop("index")
    rides = along((0, 0), (3, 0)), along((8, 1), (8, 8))
    assert_driven(readings(pings), rides[0] + rides[1])
    trips = measured(pings).trips
    assert trips.columns == ["depart", "seconds", "segments"]
    assert trips.select("seconds", "segments").rows() == [(90, rides[0]), (210, rides[1])]


def test_a_long_stop_ends_a_trip_and_a_tour_is_none():
    trips = measured(drive((0, 0), (6, 0), 600, (6, 6))).trips
    np.testing.assert_allclose(trips["seconds"], [180, 180], atol=15)
    assert measured(drive((0, 0), (8, 0), (8, 2), (0, 2))).trips.is_empty()


def test_no_pings_give_nothing():
    assert readings(drive(*CORNER).clear()) == readings(drive(*CORNER).head(1)) == {}
