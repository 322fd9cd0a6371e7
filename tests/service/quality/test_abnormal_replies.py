"""What the API says while traffic, or a sensor, is abnormal."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

HOUR = timedelta(hours=1)


class Freeway:
    """Segments of a kilometre in a row, at about 100 km/h. Times count back from the present."""

    def __init__(self, network, size=8, seed=0, **settings):
        self.network, self.size, self.rng = network, size, np.random.default_rng(seed)
        # The local hour must be young, or a trip would run on into the next one.
        is_young = (now := datetime.now(UTC)).minute < 30
        network.put(**{"timezone": "UTC" if is_young else "Asia/Kolkata"} | settings)
        self.present = now.replace(minute=0 if is_young else 30, second=0, microsecond=0)
        table = "".join(f"{n},1000\n" for n in range(size))
        network.ok("PUT", "/segments", content=f"id,length_m\n{table}")

    def usual(self, count):
        return self.rng.normal(100, 2, (self.size, count)).round(1)

    def post(self, speeds, last=0, every=HOUR):
        """The last column is `last` hours from the present."""
        rows, columns = np.nonzero(~np.isnan(speeds))
        backs = (speeds.shape[1] - 1 - columns).tolist()
        times = [self.present + last * HOUR - back * every for back in backs]
        table = {"segment_id": rows.astype(str), "timestamp": times, "speed": speeds[rows, columns]}
        self.network.upload(pl.DataFrame(table))

    def forecast(self, segment, horizon=1):
        table = self.network.forecast(segments=str(segment), horizon=horizon, level=90)
        return {key: table[key][0][0] for key in table.keys() & FIELDS}

    def segment(self, segment):
        return self.network.ok("GET", "/segments", params={"search": str(segment)})["segments"][0]

    def span(self, first, last):
        return {"start": f"{self.present + first * HOUR}", "end": f"{self.present + last * HOUR}"}


FIELDS = {"speeds", "lower", "upper", "set_aside", "doubtful"}


@pytest.mark.parametrize(("size", "stretch"), [(6, [1, 2, 3]), (9, [4]), (9, range(9))])
def test_a_road_that_stands_still_for_a_day_is_served_so(network, size, stretch):
    road, ids = Freeway(network, size, zero_is_standstill=True), list(map(str, stretch))
    road.post(road.usual(96), last=-24)
    network.fit().ok("PUT", "/corridors/pass", json={"segments": ids})
    speeds = road.usual(24)
    speeds[list(stretch)] = 0
    road.post(speeds)
    forecast, trip = road.forecast(ids[0]), network.ok("GET", "/travel-times?corridor=pass")
    assert forecast["speeds"] < 30
    assert trip["seconds"][0] > 1000 * len(ids)
    assert (road.segment(ids[0])["health"], trip["set_aside"]) == ("ok", [])
    assert network.alerted("congestion")
    if len(ids) == 1:  # No neighbour agrees, so it may be the sensor after all.
        assert (forecast["doubtful"], trip["doubtful"]) == (True, ids)
        assert forecast["upper"] > 60
    else:
        assert "doubtful" not in forecast


@pytest.fixture
def stuck(network):
    """Sensor 3 has read 30 for 20 hours, between neighbours that flow."""
    road = Freeway(network)
    speeds = road.usual(100)
    speeds[3, -5:] = 30
    road.post(speeds)
    network.ok("PUT", "/corridors/pass", json={"segments": ["3"]})
    road.alert = network.alerted("congestion")[0]
    speeds[3, -20:] = 30
    road.post(speeds)
    return road


def test_every_reply_tells_of_readings_that_are_set_aside(stuck, network):
    assert stuck.forecast(3)["set_aside"]
    assert "set_aside" not in stuck.forecast(2)
    assert (stuck.segment(3)["health"], stuck.segment(3)["set_aside"]) == ("stuck", True)
    assert network.ok("GET", "/speeds?segments=2,3")["set_aside"] == [[False], [True]]
    assert network.ok("GET", "/estimates?segments=3")["set_aside"] == [[False] * 4 + [True] * 20]
    assert "set_aside" in network.send("GET", "/forecast?format=csv").text.splitlines()[0]
    for path in "/travel-times?segments=2,3", "/corridors/pass":
        assert network.ok("GET", path)["set_aside"] == ["3"]
    assert network.ok("GET", "/congestion", params=stuck.span(-1, 0))["set_aside"] == 1


def test_no_alert_closes_because_its_evidence_is_set_aside(stuck, network):
    network.alerted("sensor")
    (alert,) = network.alerted("congestion")
    assert (alert["id"], "set aside" in alert["detail"]) == (stuck.alert["id"], True)
    stuck.post(stuck.usual(1))
    network.alerted("congestion", is_open=False)


def test_an_operator_overrules_a_verdict_either_way(stuck, network, client):
    span = {"start": stuck.present - 30 * HOUR, "end": stuck.present + 5 * HOUR}
    client.put_override(network.name, "real", segments=["3"], verdict="sound", **span)
    assert stuck.forecast(3)["speeds"] < 50
    assert stuck.segment(3)["health"] == "ok"
    network.alerted("sensor", is_open=False)

    client.put_override(network.name, "broken", segments=["5"], verdict="faulty", **span)
    speeds = stuck.usual(3)
    speeds[3], speeds[5] = 30, [9, 12, 7]
    stuck.post(speeds)
    client.rename_segments(network.name, {"5": "55"})
    assert [each.segments for each in client.overrides(network.name)] == [["3"], ["55"]]
    assert (stuck.forecast(55)["speeds"] > 90, stuck.forecast(55)["set_aside"]) == (True, True)
    for override in "real", "broken":
        client.delete_override(network.name, override)
    assert stuck.forecast(55)["speeds"] < 50 < stuck.forecast(3)["speeds"]


@pytest.mark.parametrize("window", [60, 200])
def test_a_sensor_that_sticks_and_dies_retires(network, window):
    road = Freeway(network, window=window, model="paper", refit_every=0)
    speeds = road.usual(60 + window + 6)
    speeds[3, 40:60], speeds[3, 60:] = 97, np.nan
    for stop in [60, *range(66, speeds.shape[1] + 1, 20), speeds.shape[1]]:
        road.post(speeds[:, max(stop - 60, 0) : stop], last=stop - speeds.shape[1])
        assert stop > 60 or road.segment(3)["health"] == "stuck"
    assert road.segment(3)["health"] == "retired"


@pytest.mark.parametrize(("size", "share"), [(10, 1), (40, 0.2), (300, 0.03)])
def test_a_few_jammed_roads_are_no_feed_shift(network, size, share):
    road = Freeway(network, size)
    speeds = road.usual(40)
    speeds[road.rng.random(speeds.shape) > share] = np.nan
    speeds[:, 0], speeds[1:, -2:] = 100, np.nan
    speeds[:6, -1] = 20
    road.post(speeds)
    assert network.status()["feed_shift"] is None


@pytest.mark.parametrize(
    ("step_minutes", "before", "jam", "seed"), [(60, 0, 10, 0), (60, 5, 25, 1), (15, 14, 5, 2)]
)
def test_a_sudden_jam_opens_the_interval_and_then_moves_the_forecast(
    network,
    step_minutes,
    before,
    jam,
    seed,
):
    """There are twelve readings to a step, and the jam begins `before` readings into one."""
    road, every = Freeway(network, 4, seed, step_minutes=step_minutes), HOUR * step_minutes / 720
    road.post(road.usual(72 * (HOUR // every) + before), (before - 1) * every / HOUR - 3, every)
    network.fit()
    calm = road.forecast(2)
    for count in range(1, 13):
        speeds = road.usual(1)
        speeds[1], speeds[2] = jam, jam if count == 1 else speeds[2]
        road.post(speeds, last=(before - 1 + count) * every / HOUR - 3)
        forecast = road.forecast(1)
        assert forecast["lower"] <= jam <= forecast["speeds"] <= (40 if count >= 3 else 105)
        assert count > 1 or forecast["speeds"] > 60
    assert road.forecast(2)["speeds"] == pytest.approx(calm["speeds"], abs=5)
    assert road.forecast(2)["lower"] > 75


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
@pytest.mark.parametrize(("first_pass", "second_pass"), [(100, 15), (15, 100)])
def test_the_repeated_hour_is_seen_as_it_comes(network, step_minutes, first_pass, second_pass):
    road = Freeway(network, 4, timezone="Europe/Berlin", step_minutes=step_minutes)
    road.present, every = datetime(2024, 10, 27, 1, tzinfo=UTC), HOUR / 12  # Clocks go back then.
    speeds = road.usual(40 * 12)
    speeds[1, -12:] = first_pass
    road.post(speeds, last=-1 / 12, every=every)
    for count in range(15):
        speeds = road.usual(1)
        speeds[1] = second_pass
        road.post(speeds, last=count / 12)
        at = f"{road.present + count * every}"
        assert network.ok("GET", "/speeds", params={"at": at})["speeds"][1] == [second_pass]
        assert count < 5 or abs(road.forecast(1)["speeds"] - second_pass) < 35
    counted = network.ok("GET", "/segments")["segments"][1]["coverage"]
    assert counted == 1
