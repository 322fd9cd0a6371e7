import pytest

from notmf_service.osm import tags

BOTH, ALONG, AGAINST, NEITHER = (True, False), (True,), (False,), ()


def parsed(text):
    return dict(pair.split("=") for pair in text.split(",") if pair)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("", BOTH),
        *((f"oneway={value}", ALONG) for value in ("yes", "true", "1")),
        *((f"oneway={value}", AGAINST) for value in ("-1", "reverse")),
        ("oneway=reversible", NEITHER),
        ("oneway=alternating", BOTH),
        ("oneway=yes,oneway:motor_vehicle=no", BOTH),
        ("oneway:bicycle=yes", BOTH),
        ("highway=motorway", ALONG),
        ("highway=motorway,oneway=no", BOTH),
        ("junction=roundabout", ALONG),
        ("junction=circular", ALONG),
        ("highway=footway", NEITHER),
        ("highway=construction,motorcar=yes", NEITHER),
        ("highway=track", NEITHER),
        ("highway=track,motor_vehicle=yes", BOTH),
        ("highway=service,service=alley", BOTH),
        ("highway=service,service=driveway", NEITHER),
        ("area=yes", NEITHER),
        ("access=private", NEITHER),
        ("access=destination", BOTH),
        ("access=no,motorcar=yes", BOTH),
        ("access=yes,vehicle=no", NEITHER),
        ("vehicle=yes,motor_vehicle=agricultural;forestry", NEITHER),
        ("motor_vehicle:forward=no", AGAINST),
    ],
)
def test_directions(given, expected):
    assert tags.directions({"highway": "primary"} | parsed(given)) == expected


@pytest.mark.parametrize(
    ("given", "along", "against"),
    [
        ("maxspeed=50", 50, 50),
        ("maxspeed=25 mph", 40.23, 40.23),
        ("maxspeed=10 knots", 18.52, 18.52),
        ("maxspeed=50;30", 30, 30),
        ("maxspeed=50,maxspeed:backward=30", 50, 30),
        ("maxspeed=50,maxspeed:forward=none", None, 50),
        ("maxspeed=DE:rural", 100, 100),
        ("maxspeed=RO:urban", 50, 50),
        ("maxspeed=DE:zone:30", 30, 30),
        ("maxspeed:type=GB:zone20", 32.19, 32.19),
        ("maxspeed=walk", 7, 7),
        *((f"maxspeed={v}", None, None) for v in ("DE:motorway", "signals", "0", "9999", "")),
    ],
)
def test_speed_limits(given, along, against):
    assert [tags.speed_limit_kmh(parsed(given), way) for way in BOTH] == [along, against]


@pytest.mark.parametrize(
    ("given", "stops"),
    [
        ("barrier=bollard", True),
        ("barrier=bollard,motorcar=yes", False),
        ("barrier=never_heard_of", True),
        ("barrier=gate", False),
        ("barrier=gate,access=private", True),
        ("barrier=gate,locked=yes", True),
        ("barrier=kerb,kerb=lowered", False),
    ],
)
def test_barriers(given, stops):
    assert tags.stops_cars(parsed(given)) is stops


@pytest.mark.parametrize(
    ("given", "rule"),
    [
        ("restriction=no_left_turn,except=bicycle;psv", "no"),
        ("restriction=no_left_turn,except=psv; motorcar", None),
        ("restriction:motorcar=only_straight_on", "only"),
        ("restriction:hgv=no_left_turn", None),
        ("restriction=no_right_turn_on_red", None),
        ("restriction=no_left_turn,hour_on=07:00", None),
    ],
)
def test_turn_rules(given, rule):
    assert tags.turn_rule(parsed(given)) == rule
